// Usage: refuse_calls COMMAND...
// Runs a command under a filter that refuses calls with an error, as a container's does.

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  FilterSyscall(SYS_clone3, SECCOMP_RET_ERRNO | ENOSYS);
  FilterSyscall(SYS_getrusage, SECCOMP_RET_ERRNO | EPERM);
  FilterSyscall(SYS_lgetxattr, SECCOMP_RET_ERRNO | EACCES);
  FilterSyscall(SYS_perf_event_open, SECCOMP_RET_ERRNO | EPERM);
  FilterSyscall(SYS_personality, SECCOMP_RET_ERRNO | EPERM);
  FilterSyscall(SYS_unshare, SECCOMP_RET_ERRNO | EPERM);
  MUST(execvp(argv[1], argv + 1));
}
