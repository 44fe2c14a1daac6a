// A static program that relocates itself to a random address.
// build: -fPIE -static-pie
// buffered: getrandom

#include <sys/auxv.h>

#include "tests/support/program.h"

int main(int argc, char** /*argv*/) {
  CHECK_EQ(getauxval(AT_BASE), 0);
  uint64_t hash = 0;
  for (int i = 0; i < 200; ++i) hash = Mix(hash, RandomNumber());
  Note("entry %lx, heap %p, drew %lx", getauxval(AT_ENTRY), sbrk(0), hash);
  if (argc == 1) ExecSelf("again");
}
