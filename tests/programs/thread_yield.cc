// Threads that wait for each other with `sched_yield` take turns.

#include "tests/support/program.h"

int main() {
  Atomic turn;
  RunThreads(3, [&](int self) {
    int yields = 0;
    for (int round = 0; round < 10; ++round) {
      for (; turn.get() % 3 != self; ++yields) MUST(sched_yield());
      turn.Add();
    }
    Note("thread %d yielded %d times", self, yields);
  });
  CHECK_EQ(turn.get(), 30);
}
