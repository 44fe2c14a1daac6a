// The timers that count the process's own CPU time fire under a recorder too.
// events: signal

#include "tests/support/program.h"

void AwaitTimer(__itimer_which timer, int signal) {
  signals_seen.set(0);
  Handle(signal, CountSignal);
  const itimerval once = {{}, {0, 2000}};
  MUST(setitimer(timer, &once, nullptr));
  Note("signal %d after %ld turns", signal, signals_seen.SpinUntil(1));
  CHECK_EQ(signals_seen.get(), 1);
}

int main() {
  AwaitTimer(ITIMER_VIRTUAL, SIGVTALRM);
  AwaitTimer(ITIMER_PROF, SIGPROF);
}
