// Usage: refuse_ptrace COMMAND...
// Runs a command where recording is impossible.

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  FilterSyscall(SYS_ptrace, SECCOMP_RET_ERRNO | EPERM);
  MUST(execvp(argv[1], argv + 1));
}
