// A container's filter refuses calls before a tracer can see them.
// launcher: refuse_calls

#include <sys/xattr.h>

#include "tests/support/program.h"

int main() {
  for (int round = 0; round < 5; ++round) {
    rusage usage = {};
    CHECK_FAILS(getrusage(RUSAGE_SELF, &usage), EPERM);
    char value[16];
    CHECK_FAILS(lgetxattr(".", "user.name", value, sizeof value), EACCES);
    CHECK_FAILS(unshare(0), EPERM);
    CHECK_FAILS(syscall(SYS_personality, 0xffffffff), EPERM);
    Note("drew %lx", RandomNumber());
  }
  // glibc tries `clone3` first, and falls back.
  Compete(4, [](int) {});
  ExpectExit(Fork([] { CHECK_FAILS(unshare(0), EPERM); }));
}
