// Timer signals interrupt pure computation, at the same instruction and turn in the replay.
// events: interruption signal

#include "tests/support/program.h"

volatile uint64_t turns = 0;

int main() {
  Ticks::Start(15, [](greg_t* registers) {
    Note("turn %lu at %llx, rax %llx", turns, registers[REG_RIP], registers[REG_RAX]);
  });
  uint64_t hash = 0;
  while (Ticks::running()) {
    hash = Mix(hash, turns);
    turns = turns + 1;
  }
  uint64_t expected = 0;
  for (uint64_t turn = 0; turn < turns; ++turn) expected = Mix(expected, turn);
  CHECK_EQ(hash, expected);
}
