// The recorder's own SIGSYS, at each call, neither takes nor doubles one that is pending.

#include "tests/support/program.h"

int main() {
  Handle(SIGSYS, [](int, siginfo_t* info, void*) {
    CHECK_EQ(info->si_pid, getpid());
    signals_seen.Add();
  });
  Mask(SIG_BLOCK, SIGSYS);
  raise(SIGSYS);
  // Enough for recording to be stopped among them.
  for (int round = 0; round < 200; ++round) {
    usleep(100);
    Note("still blocked: %d", IsBlocked(SIGSYS));
  }
  CHECK_EQ(signals_seen.get(), 0);
  Mask(SIG_UNBLOCK, SIGSYS);
  CHECK_EQ(signals_seen.get(), 1);
}
