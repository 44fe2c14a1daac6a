// The break grows, shrinks, and grows again into zeroed pages.

#include "tests/support/program.h"

int main() {
  constexpr intptr_t kGrowth = 20 * kPage + 100;
  auto* start = static_cast<char*>(MUST(sbrk(kGrowth)));
  memset(start, 7, kGrowth);
  MUST(sbrk(-kGrowth + 50));
  ExpectDeath(Fork([&] { Peek(start + 10 * kPage); }), SIGSEGV);
  MUST(sbrk(kGrowth));
  CHECK(Peek(start) == 7 && Peek(start + 10 * kPage) == 0);
  // A refused request returns the current break.
  CHECK_EQ(syscall(SYS_brk, 1L << 62), syscall(SYS_brk, 0));
  Note("break %p", sbrk(0));
}
