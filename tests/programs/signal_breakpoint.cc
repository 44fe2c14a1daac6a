// The program's own breakpoint is not the recorder's.
// expect: signal SIGTRAP

#include "tests/support/program.h"

int main() {
  Handle(SIGTRAP, CountSignal, SA_RESETHAND);
  raise(SIGTRAP);
  CHECK_EQ(signals_seen.get(), 1);
  Note("drew %lx", RandomNumber());
  asm volatile("int3");
}
