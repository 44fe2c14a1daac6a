// Two processes spin on shared memory.
// events: interruption

#include "tests/support/program.h"

int main() {
  auto& stage = MapShared<Atomic>();
  const auto play = [&](int first) {
    for (int next = first; next < 8; next += 2) {
      Note("stage %d after %ld turns", next, stage.SpinUntil(next));
      CHECK_EQ(stage.Add(), next);
    }
  };
  const pid_t child = Fork([&] { play(1); });
  play(0);
  ExpectExit(child);
}
