// A vfork child borrows its parent's memory, and the parent waits until it exits or execs.

#include "tests/support/program.h"

Atomic written_by_child;

template <typename Ending>
pid_t Vfork(Ending ending) {
  const pid_t child = vfork();
  if (child == 0) {
    usleep(1000);
    written_by_child.set(getpid());
    ending();
  }
  CHECK_EQ(written_by_child.get(), child);
  Note("child %d", child);
  return child;
}

int main(int argc, char** /*argv*/) {
  if (argc > 1) return 4;
  ExpectExit(Vfork([] { _exit(3); }), 3);
  ExpectExit(Vfork([] { ExecSelf("child"); }), 4);
  ExpectDeath(Vfork([] { kill(getpid(), SIGKILL); }), SIGKILL);
}
