// Signals come faster than a recorder can deliver them.

#include "tests/support/program.h"

uint64_t places = 0;

int main() {
  Ticks::Start(
      100, [](greg_t* registers) { places = Mix(places, registers[REG_RIP]); }, 30);
  int64_t turns = 0;
  while (Ticks::running()) {
    if (++turns % 1000 == 0) CHECK(getppid() > 0);
  }
  Mask(SIG_BLOCK, SIGALRM);
  CHECK(places != 0);
  Note("%ld turns, places %lx", turns, places);
}
