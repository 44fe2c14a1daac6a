// A program that was built for a CPU with `rdrand` and `rdseed` uses them without asking.
// events: instruction

#include "tests/support/program.h"

int main() {
  uint64_t first = 0;
  uint64_t second = 0;
  asm volatile("1: rdrand %0; jnc 1b" : "=r"(first));
  asm volatile("1: rdseed %0; jnc 1b" : "=r"(second));
  CHECK(first != second);
  Note("drew %lx and %lx", first, second);
}
