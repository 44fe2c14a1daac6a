// No tick interrupts a call that is made after its timer was stopped.
// unstoppable: a signal that comes as the threads are let go may reach any of them

#include "tests/support/program.h"

int main() {
  int ends[2];
  MUST(pipe(ends));
  // It takes the ticks that come while the main thread is stopped for the recorder.
  Thread bystander([&] {
    char byte = 0;
    CHECK_EQ(read(ends[0], &byte, 1), 1);
  });
  AwaitBlocked(bystander.AwaitId());
  for (int round = 0; round < 20; ++round) {
    for (Ticks::Start(2, nullptr, 200 + 20 * round, SA_NODEFER); Ticks::running();)
      MUST(kill(getpid(), 0));
    MUST(usleep(300));
  }
  WriteText(ends[1], "x");
  Note("%d has slept in peace", gettid());
}
