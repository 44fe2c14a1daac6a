// Linux gives a process's signal to the main thread unless that blocks it, and programs rely on
// it. Under a recorder the main thread is often stopped, which the kernel would pass over.

#include "tests/support/program.h"

Atomic receiver;

pid_t AwaitReceiver() {
  while (receiver.get() == 0) sched_yield();
  return static_cast<pid_t>(receiver.Exchange(0));
}

int main() {
  Handle(SIGUSR1, [](int) { receiver.set(gettid()); });
  const Pipe finish;
  const Thread idle([&] { finish.Await(); });
  AwaitBlocked(idle.AwaitId());

  for (int round = 0; round < 4; ++round) {
    Atomic spinning;
    Atomic done;
    const Thread sender([&] {
      // `pthread_create` blocks every signal until it returns.
      while (spinning.get() == 0) sched_yield();
      MUST(kill(getpid(), SIGUSR1));
      CHECK_EQ(AwaitReceiver(), getpid());
      done.set(1);
    });
    spinning.set(1);
    Note("%ld turns", done.SpinUntil(1));
  }

  CHECK_EQ(pthread_kill(idle.handle(), SIGUSR1), 0);
  CHECK_EQ(AwaitReceiver(), idle.AwaitId());
  Mask(SIG_BLOCK, SIGUSR1);
  MUST(kill(getpid(), SIGUSR1));
  CHECK_EQ(AwaitReceiver(), idle.AwaitId());
  finish.Post();
}
