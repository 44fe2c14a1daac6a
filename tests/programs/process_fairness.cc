// A process gets on while younger ones, which wait for it, stop for the recorder all the time.

#include "tests/support/program.h"

int main() {
  const Pipe start;
  const pid_t oldest = Fork([&] {
    start.Await();
    for (int call = 0; call < 20; ++call) MUST(kill(getpid(), 0));
  });
  pid_t pollers[6];
  for (pid_t& poller : pollers) {
    poller = Fork([&] {
      while (kill(oldest, 0) == 0) {
      }
    });
  }
  start.Post();
  ExpectExit(oldest);
  for (const pid_t poller : pollers) ExpectExit(poller);
  Note("%d finished", oldest);
}
