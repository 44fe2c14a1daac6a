// Children end in any order, and `wait4` and `waitid` report each once.

#include "tests/support/program.h"

int main() {
  constexpr int kChildren = 24;
  for (int i = 0; i < kChildren; ++i) Fork([i] { _exit(i); });
  int seen = 0;
  for (int i = 0; i < kChildren; ++i) {
    siginfo_t info = {};
    MUST(waitid(P_ALL, 0, &info, WEXITED | WNOWAIT));
    int status = 0;
    rusage usage = {};
    CHECK_EQ(wait4(info.si_pid, &status, 0, &usage), info.si_pid);
    CHECK_EQ(WEXITSTATUS(status), info.si_status);
    seen |= 1 << info.si_status;
    Note("%d exited with %d after %ld faults", info.si_pid, info.si_status, usage.ru_minflt);
  }
  CHECK_EQ(seen, (1 << kChildren) - 1);
  CHECK_FAILS(wait(nullptr), ECHILD);
}
