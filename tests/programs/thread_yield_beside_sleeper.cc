// A thread yields many times while the only other one is asleep.

#include "tests/support/program.h"

int main() {
  const Thread yielder([] {
    for (int turn = 0; turn < 2000; ++turn) MUST(sched_yield());
    Note("%d has yielded", gettid());
  });
}
