// Threads come and go, reusing stacks, each with its own id and thread-local storage.
// events: spawn exit

#include "tests/support/program.h"

thread_local int own_value = 5;

int main() {
  Atomic order;
  for (int round = 0; round < 6; ++round) {
    RunThreads(6, [&](int index) {
      CHECK_EQ(own_value, 5);
      own_value = index;
      sched_yield();
      CHECK_EQ(own_value, index);
      CHECK(gettid() != getpid());
      Note("%d came %ld, storage %p", gettid(), order.Add(), static_cast<void*>(&own_value));
    });
  }
  CHECK_EQ(order.get(), 36);
}
