// Every turn of the loop has the same registers; only a counter deep in the heap tells them apart.
// events: interruption

#include "tests/support/program.h"

int main() {
  auto* heap = reinterpret_cast<uint64_t*>(MapRandomBytes(kMegabyte));
  int stage = 0;
  RunThreads(2, [&](int self) {
    uint64_t* counter = heap + 70001 + self * 1000L;
    *counter = 0;
    for (int next = self; next < 8; next += 2) {
      asm volatile("1: addq $1, (%0); cmp %2, (%1); jne 1b" ::"r"(counter), "r"(&stage), "r"(next)
                   : "memory");
      CHECK(*counter > 0);
      Note("stage %d at %lu", next, *counter);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
