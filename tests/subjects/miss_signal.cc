// Hangs if its child's signal comes between the look at the flag and the wait.

#include "tests/support/program.h"

int main() {
  static Atomic has_come;
  Handle(SIGUSR1, [](int /*signal*/, siginfo_t* /*info*/, void* /*context*/) { has_come.set(1); });
  const pid_t child = Fork([] {
    usleep(5000);
    MUST(kill(getppid(), SIGUSR1));
  });
  while (has_come.get() == 0) pause();
  ExpectExit(child);
}
