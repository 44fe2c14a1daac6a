// Threads hand over by spinning, next to a heap that is slow to hash.
// events: interruption
// build: -O0

#include "tests/support/program.h"

int main() {
  constexpr size_t kHeap = 16 * kMegabyte;
  memset(MapAnonymous(kHeap), 1, kHeap);
  int stage = 0;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 12; next += 2) {
      while (__atomic_load_n(&stage, __ATOMIC_ACQUIRE) != next) {
      }
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
  CHECK_EQ(stage, 12);
  Note("stage at %p", static_cast<void*>(&stage));
}
