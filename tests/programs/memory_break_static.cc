// The heap of a program at a low address has room to grow, though stubs must be near its code.
// build: -static

#include "tests/support/program.h"

int main() {
  for (int call = 0; call < 4; ++call) CHECK(getppid() > 0);
  // The heap starts at a random place in the first gigabyte.
  const char* start = static_cast<char*>(sbrk(0));
  char* end = reinterpret_cast<char*>(uintptr_t{5} << 28);
  MUST(brk(end));
  Poke(end - 1, 1);
  Note("heap from %p", static_cast<const void*>(start));
}
