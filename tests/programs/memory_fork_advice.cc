// Advice that changes what a child inherits.

#include "tests/support/program.h"

int main() {
  char* absent = MapAnonymous(kPage);
  char* wiped = MapAnonymous(kPage);
  Poke(absent, 1);
  Poke(wiped, 2);
  MUST(madvise(absent, kPage, MADV_DONTFORK));
  MUST(madvise(wiped, kPage, MADV_WIPEONFORK));
  ExpectExit(Fork([&] { CHECK_EQ(Peek(wiped), 0); }));
  ExpectDeath(Fork([&] { Peek(absent); }), SIGSEGV);

  MUST(madvise(absent, kPage, MADV_DOFORK));
  MUST(madvise(wiped, kPage, MADV_KEEPONFORK));
  ExpectExit(Fork([&] { CHECK(Peek(absent) == 1 && Peek(wiped) == 2); }));
  Note("pages %p and %p", static_cast<void*>(absent), static_cast<void*>(wiped));
}
