// SIGKILL meets a child whose leader is taking signals and whose other thread is blocked.

#include "tests/support/program.h"

int main() {
  for (int round = 0; round < 20; ++round) {
    const Pipe ready;
    const pid_t child = Fork([&] {
      const Thread idle([] { PauseForever(); });
      Handle(SIGUSR1, CountSignal);
      ready.Post();
      while (true) raise(SIGUSR1);
    });
    ready.Await();
    usleep(RandomNumber() % 500);
    MUST(kill(child, SIGKILL));
    ExpectDeath(child, SIGKILL);
    Note("killed %d", child);
  }
}
