// The verdict is the first process's, not that of a child that ends later or worse.
// expect: exit 42

#include "tests/support/program.h"

int main() {
  ExpectDeath(Fork([] { abort(); }), SIGABRT);
  printf("flushed at exit by %d\n", getpid());
  return 42;
}
