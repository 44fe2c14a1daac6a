// `sigtimedwait` and `signalfd` take blocked signals with no handler.

#include <sys/signalfd.h>

#include "tests/support/program.h"

int main() {
  Mask(SIG_BLOCK, SIGUSR1, SIGCHLD);
  const sigset_t user = SetOf(SIGUSR1);
  siginfo_t info = {};
  const timespec brief = {0, 1000};
  CHECK_FAILS(sigtimedwait(&user, &info, &brief), EAGAIN);

  const pid_t sender = SignalWhenBlocked(SIGUSR1);
  const timespec hour = {3600, 0};
  CHECK_EQ(sigtimedwait(&user, &info, &hour), SIGUSR1);
  CHECK_EQ(info.si_pid, sender);

  const sigset_t children = SetOf(SIGCHLD);
  signalfd_siginfo record = {};
  CHECK_EQ(read(MUST(signalfd(-1, &children, 0)), &record, sizeof record), sizeof record);
  CHECK_EQ(record.ssi_pid, sender);
  CHECK_EQ(record.ssi_code, CLD_EXITED);
  ExpectExit(sender);
  Note("sender %d used %lu ticks", sender, record.ssi_utime);
}
