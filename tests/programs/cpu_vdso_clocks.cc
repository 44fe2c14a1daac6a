// Everything that the vDSO answers without entering the kernel.

#include "tests/support/program.h"

int main() {
  const clockid_t clocks[] = {
      CLOCK_REALTIME,         CLOCK_MONOTONIC, CLOCK_MONOTONIC_RAW, CLOCK_REALTIME_COARSE,
      CLOCK_MONOTONIC_COARSE, CLOCK_BOOTTIME,  CLOCK_TAI,           CLOCK_PROCESS_CPUTIME_ID,
      CLOCK_THREAD_CPUTIME_ID};
  timespec now = {};
  for (const clockid_t clock : clocks) {
    timespec resolution = {};
    MUST(clock_getres(clock, &resolution));
    MUST(clock_gettime(clock, &now));
    Note("clock %d: %ld.%09ld by %ld", clock, now.tv_sec, now.tv_nsec, resolution.tv_nsec);
  }
  CHECK_FAILS(clock_gettime(999, &now), EINVAL);
  timeval day = {};
  MUST(gettimeofday(&day, nullptr));
  time_t stored = 0;
  const time_t returned = time(&stored);
  CHECK_EQ(returned, stored);
  unsigned cpu = 9999;
  unsigned node = 9999;
  MUST(getcpu(&cpu, &node));
  CHECK(cpu != 9999 && node != 9999);
  Note("%ld.%06ld, %ld, on %u of node %u", day.tv_sec, day.tv_usec, stored, cpu, node);
}
