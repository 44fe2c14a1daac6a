// LeakSanitizer still finds a leak.
// build: -fsanitize=address
// expect: exit 1
// stderr: LeakSanitizer: detected memory leaks

#include "tests/support/program.h"

int main() {
  // A stale pointer on the stack may hide one block, but not all.
  for (int i = 0; i < 20; ++i) Note("leaking %p", malloc(100));
}
