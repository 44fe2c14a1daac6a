// Loops with no instruction long enough to hold a jump, one of which changes no state at all.
// events: interruption

#include "tests/support/program.h"

int main() {
  int stage = 0;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 8; next += 2) {
      unsigned turns = 0;
      if (self == 0) {
        asm volatile("1: cmp %1, (%0); jne 1b" ::"D"(&stage), "a"(next) : "memory");
      } else {
        asm volatile("1: inc %0; pause; cmp %2, (%1); jne 1b"
                     : "+c"(turns)
                     : "D"(&stage), "a"(next)
                     : "memory");
      }
      Note("stage %d after %u turns", next, turns);
      CHECK_EQ(__atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST), next);
    }
  });
}
