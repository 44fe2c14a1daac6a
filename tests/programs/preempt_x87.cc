// Only an x87 register tells the turns of the loop apart.
// events: interruption

#include "tests/support/program.h"

int main() {
  int stage = 0;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 8; next += 2) {
      long double turns = 0;
      asm volatile("1: fld1; faddp; cmp %2, (%1); jne 1b"
                   : "+t"(turns)
                   : "r"(&stage), "r"(next)
                   : "memory", "st(1)");
      CHECK(turns >= 1);
      Note("stage %d after %.0Lf turns", next, turns);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
