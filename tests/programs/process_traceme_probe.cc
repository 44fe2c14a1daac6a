// PTRACE_TRACEME is the usual way to ask whether a debugger is attached.

#include <sys/ptrace.h>

#include "tests/support/program.h"

int main() {
  MUST(ptrace(PTRACE_TRACEME));
  CHECK_FAILS(ptrace(PTRACE_TRACEME), EPERM);
  Note("no debugger in %d", getpid());
}
