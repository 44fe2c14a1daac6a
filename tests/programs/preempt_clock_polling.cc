// A loop of buffered calls never stops by itself, yet its rival must get to run.
// buffered: clock_gettime

#include "tests/support/program.h"

int main() {
  timespec last[2] = {};
  Compete(4, [&](int self) {
    MUST(clock_gettime(CLOCK_MONOTONIC, &last[self]));
    for (int i = 0; i < 20000; ++i) asm volatile("");
  });
  timespec now = {};
  for (int i = 0; i < 100; ++i) MUST(clock_gettime(CLOCK_MONOTONIC, &now));
  CHECK(now.tv_sec >= last[0].tv_sec && now.tv_sec >= last[1].tv_sec);
  Note("last saw %ld and %ld", last[0].tv_nsec, last[1].tv_nsec);
}
