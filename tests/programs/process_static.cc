// A static program at a fixed address: no loader runs.
// build: -static -no-pie
// buffered: clock_gettime

#include <sys/auxv.h>

#include "tests/support/program.h"

int main() {
  CHECK_EQ(getauxval(AT_BASE), 0);
  RunThreads(2, [](int index) {
    timespec now = {};
    for (int i = 0; i < 200; ++i) MUST(clock_gettime(CLOCK_MONOTONIC, &now));
    Note("thread %d at %ld, heap %p", index, now.tv_nsec, malloc(10));
  });
  ExpectExit(Fork([] { Note("child drew %lx", RandomNumber()); }));
}
