// Timer descriptors, POSIX timers and sleeps.

#include <sys/timerfd.h>

#include "tests/support/program.h"

int main() {
  const int descriptor = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
  const itimerspec periodic = {{0, 300000}, {0, 300000}};
  itimerspec left = {};
  MUST(timerfd_settime(descriptor, 0, &periodic, &left));
  uint64_t expirations = 0;
  CHECK(read(descriptor, &expirations, 8) == 8 && expirations > 0);
  MUST(timerfd_gettime(descriptor, &left));
  CHECK_EQ(left.it_interval.tv_nsec, 300000);
  Note("%lu expirations, next in %ld", expirations, left.it_value.tv_nsec);

  Mask(SIG_BLOCK, SIGRTMIN);
  sigevent delivery = {};
  delivery.sigev_signo = SIGRTMIN;
  delivery.sigev_value.sival_int = 31;
  timer_t timer = {};
  MUST(timer_create(CLOCK_MONOTONIC, &delivery, &timer));
  MUST(timer_settime(timer, 0, &periodic, nullptr));
  const timespec pause = {0, 2000000};
  CHECK_EQ(clock_nanosleep(CLOCK_MONOTONIC, 0, &pause, nullptr), 0);
  const sigset_t awaited = SetOf(SIGRTMIN);
  siginfo_t info = {};
  MUST(sigwaitinfo(&awaited, &info));
  CHECK(info.si_code == SI_TIMER && info.si_value.sival_int == 31);
  MUST(timer_gettime(timer, &left));
  Note("%d overruns, next in %ld", timer_getoverrun(timer), left.it_value.tv_nsec);
  MUST(timer_delete(timer));

  alarm(3600);
  itimerval alarm_left = {};
  MUST(getitimer(ITIMER_REAL, &alarm_left));
  CHECK(alarm(0) > 0);
  Note("alarm in %ld us", alarm_left.it_value.tv_usec);
}
