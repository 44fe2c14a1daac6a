// A thread forks while its siblings run; the child has that thread alone.

#include "tests/support/program.h"

int main() {
  Atomic done;
  Atomic turns;
  const Thread spinner([&] {
    while (done.get() == 0) turns.Add();
  });
  RunThreads(3, [&](int index) {
    const pid_t child = Fork([&] {
      CHECK_EQ(gettid(), getpid());
      const int64_t frozen = turns.get();
      usleep(1000);
      CHECK_EQ(turns.get(), frozen);
      Note("child %d saw %ld", index, frozen);
      _exit(index);
    });
    ExpectExit(child, index);
  });
  done.set(1);
}
