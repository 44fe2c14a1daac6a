// A timer fires faster than a stopped thread wakes. Computation and syscalls still get on.
// events: signal

#include "tests/support/program.h"

int main() {
  Handle(SIGALRM, CountSignal, SA_RESTART);
  const itimerval fast = {{0, 25}, {0, 25}};
  const itimerval off = {};
  MUST(setitimer(ITIMER_REAL, &fast, nullptr));
  uint64_t turns = signals_seen.SpinUntil(1);
  for (int step = 0; step < 5'000'000; ++step) asm volatile("" : "+r"(++turns));
  for (int call = 0; call < 1000; ++call) CHECK(getppid() > 0);
  for (int call = 0; call < 10; ++call) MUST(kill(getpid(), 0));
  MUST(setitimer(ITIMER_REAL, &off, nullptr));
  // No tick is still to come.
  signal(SIGALRM, SIG_DFL);
  Note("%ld ticks in %lu turns", signals_seen.get(), turns);
}
