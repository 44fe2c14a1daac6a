// Threads that switch with no stop are stopped and killed at any moment, are cancelled, and time
// out. A thread that sleeps beside them is not starved.

#include "tests/support/program.h"
#include "tests/support/relay.h"

void KillWhileSwitching(int way) {
  const Pipe is_busy;
  const pid_t child = Fork([&] {
    Relay relay(way);
    RunThreads(Relay::kThreads, [&](int self) {
      relay.Run(self, INT32_MAX, [&](int round) {
        if (round == 60 && self == 0) is_busy.Post();
      });
    });
  });
  is_busy.Await();
  MUST(kill(child, SIGSTOP));
  CHECK(WIFSTOPPED(WaitFor(child, WUNTRACED)));
  MUST(kill(child, SIGCONT));
  usleep(500);
  MUST(kill(child, SIGKILL));
  CHECK_EQ(WaitFor(child), SIGKILL);
}

// The third thread drops out. The others go on without it until it has timed out.
void TimeOutBesideOthers() {
  Relay relay(Relay::kFutex);
  Atomic has_timed_out;
  RunThreads(Relay::kThreads, [&](int self) {
    relay.Run(self, 60, [](int /*round*/) {});
    if (self == 2) {
      int word = 0;
      const timespec timeout = {0, 1000000};
      CHECK_FAILS(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &timeout), ETIMEDOUT);
      return has_timed_out.set(1);
    }
    for (bool is_last = false; !is_last;) {
      relay.Take(self);
      if (self == 0 && has_timed_out.get() == 1) has_timed_out.set(2);
      is_last = has_timed_out.get() == 2;
      relay.Give(1 - self);
    }
  });
}

void CancelWhileSwitching() {
  Relay relay(Relay::kRead);
  Thread second([&] { relay.Run(1, INT32_MAX, [](int /*round*/) {}); });
  Thread third([&] { relay.Run(2, INT32_MAX, [](int /*round*/) {}); });
  relay.Run(0, 100, [](int /*round*/) {});
  CHECK_EQ(pthread_cancel(second.handle()), 0);
  CHECK_EQ(pthread_cancel(third.handle()), 0);
  CHECK(second.Join() == PTHREAD_CANCELED && third.Join() == PTHREAD_CANCELED);
}

int main() {
  for (int way = 0; way <= Relay::kRead; ++way) KillWhileSwitching(way);
  TimeOutBesideOthers();
  CancelWhileSwitching();
  Note("%d is done", getpid());
}
