// select with a count far beyond the set, which the kernel cuts to the size of its table.
// events: interruption

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  const Pipe silent;
  Atomic done;
  Atomic started;
  const Thread spinner([&] {
    started.set(1);
    Note("%ld turns", done.SpinUntil(1));
  });
  started.SpinUntil(1);
  const Thread feeder([&] {
    AwaitBlocked(getpid());
    pipe.Post();
  });
  // Nothing readable follows the set.
  char* page = MapAnonymous(2 * kPage);
  MUST(munmap(page + kPage, kPage));
  auto* set = reinterpret_cast<fd_set*>(page + kPage) - 1;
  FD_SET(pipe.reader(), set);
  FD_SET(silent.reader(), set);
  CHECK_EQ(select(1 << 20, set, nullptr, nullptr, nullptr), 1);
  CHECK(FD_ISSET(pipe.reader(), set) && !FD_ISSET(silent.reader(), set));
  done.set(1);
}
