// A loop of short instructions, in which a hot branch target follows each jump. Replay's patch must
// not cover one, or every turn would cost it a trap.
// events: interruption

#include "tests/support/program.h"

int main() {
  int stage = 0;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 8; next += 2) {
      uint32_t turns = 0;
      asm volatile(
          "1: inc %0; test $64, %b0; jz 2f; jmp 3f;"
          "2: nop; 3: cmp %2, (%1); jne 1b"
          : "+a"(turns)
          : "D"(&stage), "S"(next)
          : "memory");
      Note("stage %d after %u turns", next, turns);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
