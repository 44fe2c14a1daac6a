// A child that asks not to be traced still runs, and is recorded.

#include <linux/sched.h>

#include "tests/support/program.h"

void CheckChild(int64_t child) {
  if (child == 0) {
    Note("child %d at %llu", getpid(), __builtin_ia32_rdtsc());
    _exit(7);
  }
  ExpectExit(static_cast<pid_t>(MUST(child)), 7);
}

int main() {
  CheckChild(syscall(SYS_clone, CLONE_UNTRACED | SIGCHLD, 0, 0, 0, 0));
  clone_args how = {};
  how.flags = CLONE_UNTRACED;
  how.exit_signal = SIGCHLD;
  const int64_t child = syscall(SYS_clone3, &how, sizeof how);
  if (child >= 0 || errno != ENOSYS) CheckChild(child);
  CHECK_EQ(how.flags, CLONE_UNTRACED);
}
