// Without SA_RESTART, a handler makes each blocked call fail with EINTR.

#include <semaphore.h>
#include <sys/epoll.h>

#include "tests/support/program.h"

template <typename Call>
void Interrupt(Call call) {
  const int64_t before = signals_seen.get();
  const pid_t sender = SignalWhenBlocked(SIGUSR1);
  CHECK_FAILS(call(), EINTR);
  CHECK_EQ(signals_seen.get(), before + 1);
  ExpectExit(sender);
}

int main() {
  Handle(SIGUSR1, CountSignal);
  const Pipe silent;
  char byte = 0;
  Interrupt([&] { return read(silent.reader(), &byte, 1); });
  Interrupt(pause);
  Interrupt([] { return poll(nullptr, 0, -1); });
  epoll_event event = {};
  Interrupt([&] { return epoll_wait(epoll_create1(0), &event, 1, -1); });
  sem_t empty;
  sem_init(&empty, 0, 0);
  Interrupt([&] { return sem_wait(&empty); });

  const timespec hour = {3600, 0};
  timespec sleep_left = {};
  Interrupt([&] { return nanosleep(&hour, &sleep_left); });
  CHECK(sleep_left.tv_sec > 0);
  timeval select_left = {3600, 0};
  Interrupt([&] { return select(0, nullptr, nullptr, nullptr, &select_left); });
  Note("left: %ld ns and %ld us", sleep_left.tv_nsec, select_left.tv_usec);
}
