// Usage: be_many threads|processes COUNT
// Has that many alive at once, lets them end, and exits 3.

#include <cpuid.h>

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  const int count = atoi(argv[2]);
  const Pipe started;
  const Pipe finish;
  const auto live = [&](int /*index*/) {
    unsigned words[4] = {};
    CHECK(__get_cpuid(0, &words[0], &words[1], &words[2], &words[3]));
    started.Post();
    finish.Await();
  };
  const auto let_end = [&] {
    for (int index = 0; index < count; ++index) started.Await();
    for (int index = 0; index < count; ++index) finish.Post();
  };
  if (strcmp(argv[1], "threads") == 0) {
    const Thread last(let_end);
    RunThreads(count, live);
  } else {
    for (int index = 0; index < count; ++index) Fork([&] { live(index); });
    let_end();
    for (int index = 0; index < count; ++index) {
      int status = 0;
      CHECK(wait(&status) > 0 && status == 0);
    }
  }
  Note("%d ended in %d", count, getpid());
  return 3;
}
