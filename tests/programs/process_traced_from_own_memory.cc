// As in LeakSanitizer's check, a child that shares its parent's memory attaches to it. It does so
// again and again, so that an attempt follows closely wherever recording stops.

#include <sys/ptrace.h>

#include "tests/support/program.h"

int AttachRepeatedly(void* /*unused*/) {
  const pid_t parent = getppid();
  for (int round = 0; round < 300; ++round) {
    MUST(ptrace(PTRACE_ATTACH, parent, 0, 0));
    CHECK(WIFSTOPPED(WaitFor(parent, __WALL)));
    MUST(ptrace(PTRACE_DETACH, parent, 0, 0));
  }
  return 0;
}

int main() {
  Note("parent %d", getpid());
  // Only a kernel with Yama knows this call, or needs it.
  prctl(PR_SET_PTRACER, getpid());
  alignas(16) static char stack[1 << 16];
  ExpectExit(MUST(clone(AttachRepeatedly, stack + sizeof stack, CLONE_VM | SIGCHLD, nullptr)));
}
