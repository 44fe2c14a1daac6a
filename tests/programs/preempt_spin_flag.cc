// A bare spin on a flag ends only if the recorder preempts it.
// events: interruption

#include "tests/support/program.h"

int main() {
  Atomic stage;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 8; next += 2) {
      Note("stage %d after %ld turns", next, stage.SpinUntil(next));
      CHECK_EQ(stage.Add(), next);
    }
  });
}
