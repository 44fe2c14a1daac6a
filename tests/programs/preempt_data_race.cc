// Unguarded increments lose updates, and the replay must lose the same ones.
// events: interruption

#include "tests/support/program.h"

int main() {
  volatile int64_t racy = 0;
  int64_t attempts[2] = {};
  Compete(12, [&](int self) {
    const int64_t seen = racy;
    for (int i = 0; i < 50; ++i) asm volatile("");
    racy = seen + 1;
    ++attempts[self];
  });
  CHECK(racy > 0 && racy <= attempts[0] + attempts[1]);
  Note("lost %ld updates", attempts[0] + attempts[1] - racy);
}
