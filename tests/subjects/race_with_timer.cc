// Usage: race_with_timer descriptor|signal
// An update is lost only if a timer expires while the other thread is between its load and store.

#include <poll.h>
#include <sys/time.h>
#include <sys/timerfd.h>

#include "tests/support/program.h"

volatile int total = 0;

void Add() {
  const int before = total;
  total = before + 1;
}

int main(int argc, char** argv) {
  constexpr long kMicroseconds = 30'000;
  CHECK_EQ(argc, 2);
  const bool uses_signal = strcmp(argv[1], "signal") == 0;
  sigset_t alarm_only;
  sigemptyset(&alarm_only);
  sigaddset(&alarm_only, SIGALRM);
  CHECK_EQ(sigprocmask(SIG_BLOCK, &alarm_only, nullptr), 0);
  pollfd timer{timerfd_create(CLOCK_MONOTONIC, 0), POLLIN, 0};
  const itimerval for_signal{{}, {0, kMicroseconds}};
  const itimerspec for_descriptor{{}, {0, kMicroseconds * 1000}};
  CHECK_EQ(uses_signal ? setitimer(ITIMER_REAL, &for_signal, nullptr)
                       : timerfd_settime(timer.fd, 0, &for_descriptor, nullptr),
           0);
  RunThreads(2, [&](int self) {
    if (self == 0 && uses_signal) CHECK_EQ(sigwaitinfo(&alarm_only, nullptr), SIGALRM);
    if (self == 0 && !uses_signal) CHECK_EQ(poll(&timer, 1, -1), 1);
    Add();
  });
  CHECK_EQ(total, 2);
}
