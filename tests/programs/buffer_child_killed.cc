// A child is killed in a loop of buffered calls. What it printed before must still be replayed.

#include "tests/support/program.h"

int main() {
  for (int round = 0; round < 6; ++round) {
    const Pipe started;
    const pid_t child = Fork([&] {
      for (int64_t call = 0;; ++call) {
        timespec now = {};
        MUST(clock_gettime(CLOCK_MONOTONIC, &now));
        if (call == 100) started.Post();
        if (call % 50 == 0 && call <= 100) Note("child at %ld", now.tv_nsec);
      }
    });
    started.Await();
    usleep(round * 300);
    MUST(kill(child, SIGKILL));
    ExpectDeath(child, SIGKILL);
  }
}
