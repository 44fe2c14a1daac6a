// `std::random_device` prefers the CPU's generator to the kernel's.

#include <random>

#include "tests/support/program.h"

int main() {
  std::random_device device;
  uint64_t draws[2] = {};
  for (uint64_t& draw : draws) draw = uint64_t{device()} << 32 | device();
  CHECK(draws[0] != draws[1]);
  Note("drew %lx and %lx, then %x", draws[0], draws[1], arc4random());
}
