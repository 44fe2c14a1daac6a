// SIGCHLD carries the child's status, and ignoring it leaves no zombie.

#include "tests/support/program.h"

siginfo_t received;

int main() {
  Handle(SIGCHLD, [](int, siginfo_t* info, void*) {
    received = *info;
    signals_seen.Add();
  });
  const pid_t child = Fork([] { _exit(12); });
  Note("%ld turns", signals_seen.SpinUntil(1));
  CHECK(received.si_pid == child && received.si_code == CLD_EXITED && received.si_status == 12);
  // The signal promises that the child can be reaped now.
  CHECK_EQ(waitpid(child, nullptr, WNOHANG), child);

  Handle(SIGCHLD, SIG_IGN);
  Fork([] {});
  CHECK_FAILS(wait(nullptr), ECHILD);
}
