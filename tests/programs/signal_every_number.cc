// No signal is the recorder's own: each can be caught, and blocking them all stops no preemption.

#include "tests/support/program.h"

int main() {
  int sent = 0;
  for (int signal = 1; signal <= SIGRTMAX; ++signal) {
    if (signal == SIGKILL || signal == SIGSTOP || (signal > SIGSYS && signal < SIGRTMIN)) continue;
    Handle(signal, CountSignal);
    MUST(kill(getpid(), signal));
    CHECK_EQ(signals_seen.get(), ++sent);
  }
  sigset_t all;
  sigfillset(&all);
  MUST(sigprocmask(SIG_BLOCK, &all, nullptr));
  Compete(4, [](int) {});
  CHECK(IsBlocked(SIGTRAP) && IsBlocked(SIGSEGV) && IsBlocked(SIGILL));
  MUST(sigprocmask(SIG_UNBLOCK, &all, nullptr));
  CHECK_EQ(signals_seen.get(), sent);
  raise(SIGTRAP);
  CHECK_EQ(signals_seen.get(), sent + 1);
}
