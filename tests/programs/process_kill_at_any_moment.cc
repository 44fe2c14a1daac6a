// SIGKILL reaches children as they start, spin, block, fork, exec and make threads.

#include "tests/support/program.h"

void Misbehave(int kind) {
  if (kind == 0) SpinForever();
  if (kind == 1) PauseForever();
  if (kind == 2) ExecSelf("loop");
  while (true) {
    if (kind == 3) RunThreads(2, [](int) {});
    if (kind == 4) munmap(MapAnonymous(kPage), kPage);
    if (kind == 5) WaitFor(Fork([] {}));
  }
}

int main(int argc, char** /*argv*/) {
  if (argc > 1) ExecSelf("loop");
  MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
  for (int round = 0; round < 18; ++round) {
    const pid_t child = Fork([&] { Misbehave(round % 6); });
    if (round >= 6) usleep(RandomNumber() % 4000);
    MUST(kill(child, SIGKILL));
    ExpectDeath(child, SIGKILL);
    Note("killed %d", child);
  }
  while (wait(nullptr) > 0) Note("reaped an orphan");
}
