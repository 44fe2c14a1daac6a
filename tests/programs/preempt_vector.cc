// Only a vector register tells the turns of the loop apart: an SSE one, or the top half of an AVX
// one.
// events: interruption

#include "tests/support/program.h"

using Pair = int64_t __attribute__((vector_size(16)));
using Quad = int64_t __attribute__((vector_size(32)));

int stage = 0;

int64_t CountInSse(int awaited) {
  Pair turns = {};
  asm volatile("1: paddq %1, %0; cmp %3, (%2); jne 1b"
               : "+&x"(turns)
               : "x"(Pair{0, 1}), "r"(&stage), "r"(awaited)
               : "memory");
  CHECK_EQ(turns[0], 0);
  return turns[1];
}

[[gnu::target("avx2")]] int64_t CountInAvx(int awaited) {
  Quad turns = {};
  asm volatile("1: vpaddq %1, %0, %0; cmp %3, (%2); jne 1b"
               : "+&x"(turns)
               : "x"(Quad{0, 0, 0, 1}), "r"(&stage), "r"(awaited)
               : "memory");
  CHECK_EQ(turns[0], 0);
  return turns[3];
}

int main() {
  RunThreads(2, [&](int self) {
    for (int next = self; next < 12; next += 2) {
      const bool wide = next >= 6 && __builtin_cpu_supports("avx2");
      const int64_t turns = wide ? CountInAvx(next) : CountInSse(next);
      CHECK(turns > 0);
      Note("stage %d after %ld turns", next, turns);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
