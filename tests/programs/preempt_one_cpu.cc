// Threads on one CPU switch only between instructions, so an unlocked increment loses nothing.

#include "tests/support/program.h"

int main() {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  MUST(sched_setaffinity(0, sizeof one, &one));
  static int64_t shared = 0;
  static int64_t own[2] = {};
  Compete(40, [](int self) {
    for (int count = 0; count < 8; ++count) asm volatile("incq %0" : "+m"(shared));
    own[self] += 8;
  });
  CHECK_EQ(shared, own[0] + own[1]);
}
