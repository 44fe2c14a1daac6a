// The buffer faults on each of these pointers, and the program must never get that signal.

#include "tests/support/program.h"

int main() {
  char* read_only = MapAnonymous(kPage, MAP_PRIVATE, PROT_READ);
  const int file = CreateFile("file", "0123456789");
  const Thread rival([] {
    for (int round = 0; round < 10; ++round) usleep(100);
  });
  for (int round = 0; round < 100; ++round) CHECK_FAILS(pread(file, read_only, 4, 0), EFAULT);
}
