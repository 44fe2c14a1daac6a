// Threads signal a sibling that is spinning, and so is usually preempted at the time.
// events: interruption signal

#include "tests/support/program.h"

int main() {
  Handle(SIGUSR1, [](int, siginfo_t* info, void* context) {
    CHECK_EQ(info->si_code, SI_TKILL);
    Note("%d at %llx", gettid(), RegistersOf(context)[REG_RIP]);
    signals_seen.Add();
  });
  constexpr int kSignals = 8;
  Atomic started;
  const Thread target([&] {
    started.set(1);
    Note("%ld turns", signals_seen.SpinUntil(kSignals));
  });
  started.SpinUntil(1);
  for (int sent = 1; sent <= kSignals; ++sent) {
    CHECK_EQ(pthread_kill(target.handle(), SIGUSR1), 0);
    while (signals_seen.get() < sent) usleep(200);
  }
}
