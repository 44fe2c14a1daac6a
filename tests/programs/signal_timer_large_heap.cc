// A timer fires far more often than the heap can be hashed. The thread still gets on, and a signal
// that came during its work does not interrupt the call that follows.
// events: signal

#include "tests/support/program.h"

volatile int ticks = 0;

int main() {
  constexpr size_t kHeap = 16 * kMegabyte;
  memset(MapAnonymous(kHeap), 1, kHeap);
  Handle(SIGALRM, [](int) { ticks = ticks + 1; });
  const itimerval fast = {{0, 3000}, {0, 3000}};
  const itimerval off = {};
  uint64_t turns = 0;
  for (int round = 0; round < 3; ++round) {
    const itimerval once = {{}, fast.it_value};
    const int before = ticks;
    MUST(setitimer(ITIMER_REAL, &once, nullptr));
    while (ticks == before) asm volatile("" : "+r"(++turns));
    CHECK_EQ(usleep(1000), 0);
  }
  MUST(setitimer(ITIMER_REAL, &fast, nullptr));
  for (int step = 0; step < 20'000'000; ++step) asm volatile("" : "+r"(++turns));
  MUST(setitimer(ITIMER_REAL, &off, nullptr));
  Note("%d ticks in %lu turns", ticks, turns);
}
