// Handlers nest, with SA_NODEFER too, and an asynchronous signal interrupts a handler.

#include "tests/support/program.h"

int depth = 0;

void Recurse(int signal) {
  CHECK(!IsBlocked(signal));
  Note("depth %d at %p", depth, __builtin_frame_address(0));
  raise(++depth < 4 ? signal : SIGUSR2);
}

void AwaitAlarm(int signal) {
  CHECK(IsBlocked(signal));
  ualarm(1000, 0);
  Note("alarm after %ld turns", signals_seen.SpinUntil(1));
}

int main() {
  Handle(SIGUSR1, Recurse, SA_NODEFER);
  Handle(SIGUSR2, AwaitAlarm);
  Handle(SIGALRM, CountSignal);
  raise(SIGUSR1);
  CHECK_EQ(depth, 4);
  CHECK_EQ(signals_seen.get(), 1);
  CHECK(!IsBlocked(SIGUSR2));
}
