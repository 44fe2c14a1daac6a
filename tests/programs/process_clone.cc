// Raw `clone`: a separate process in the same memory, one with shared descriptors, and the ids
// that the kernel writes.

#include "tests/support/program.h"

Atomic shared;

int main() {
  char* stack = MapAnonymous(kMegabyte) + kMegabyte;
  const auto handshake = [](void*) {
    shared.set(1);
    shared.SpinUntil(2);
    return 9;
  };
  pid_t parents_copy = 0;
  pid_t cleared = -1;
  const int flags = CLONE_VM | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD;
  const pid_t child =
      MUST(clone(handshake, stack, flags, nullptr, &parents_copy, nullptr, &cleared));
  CHECK_EQ(parents_copy, child);
  Note("child %d after %ld turns", child, shared.SpinUntil(1));
  shared.set(2);
  ExpectExit(child, 9);
  CHECK_EQ(cleared, 0);

  const auto duplicate = [](void*) { return dup2(STDOUT_FILENO, 50); };
  const pid_t silent = MUST(clone(duplicate, stack, CLONE_FILES, nullptr));
  CHECK_EQ(WaitFor(silent, __WCLONE), W_EXITCODE(50, 0));
  WriteText(50, "through a descriptor that the child made\n");
}
