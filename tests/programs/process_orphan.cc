// A grandchild outlives its parent, is told so, and passes to a subreaper.

#include "tests/support/program.h"

int main() {
  MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
  const pid_t root = getpid();
  const Pipe ready;
  Mask(SIG_BLOCK, SIGUSR1);
  ExpectExit(Fork([&] {
    Fork([&] {
      MUST(setsid());
      MUST(prctl(PR_SET_PDEATHSIG, SIGUSR1));
      ready.Post();
      const sigset_t awaited = SetOf(SIGUSR1);
      CHECK_EQ(sigwaitinfo(&awaited, nullptr), SIGUSR1);
      while (getppid() != root) sched_yield();
      _exit(8);
    });
    ready.Await();
  }));
  int status = 0;
  Note("adopted %d", MUST(wait(&status)));
  CHECK_EQ(status, W_EXITCODE(8, 0));
}
