// SIGCHLD goes to the thread that forked, and a signal that the main thread blocks for the length
// of a call goes to another.
// unstoppable: a signal that comes as the threads are let go may reach any of them

#include "tests/support/program.h"

Atomic receiver;

int main() {
  const int signals[] = {SIGCHLD, SIGUSR1};
  for (const int signal : signals) {
    Handle(
        signal, [](int) { receiver.set(gettid()); }, SA_RESTART);
  }
  Atomic done;
  {
    const Thread sleeper([&] {
      while (done.get() == 0) CHECK_EQ(usleep(300), 0);
    });
    sleeper.AwaitId();
    for (int round = 0; round < 10; ++round) {
      // glibc 2.41 blocks signals until `fork` returns.
      const Pipe forked;
      const pid_t child = Fork([&] { forked.Await(); });
      forked.Post();
      ExpectExit(child);
      while (receiver.get() == 0) sched_yield();
      CHECK_EQ(receiver.Exchange(0), getpid());
    }
    done.set(1);
  }

  const Pipe handled;
  const Thread worker([&] {
    AwaitBlocked(getpid());
    MUST(kill(getpid(), SIGUSR1));
    while (receiver.get() == 0) sched_yield();
    handled.Post();
  });
  sigset_t all;
  sigfillset(&all);
  pollfd request = {handled.reader(), POLLIN, 0};
  CHECK_EQ(ppoll(&request, 1, nullptr, &all), 1);
  CHECK_EQ(receiver.get(), worker.AwaitId());
  Note("handled by %ld", receiver.get());
}
