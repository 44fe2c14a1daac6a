// LeakSanitizer still finds a leak.
// build: -fsanitize=address
// expect: exit 1
// stderr: LeakSanitizer: detected memory leaks

#include "tests/support/program.h"

// Symbolising takes thousands of syscalls, and the checking mode would hash the heap at each.
// NOLINTNEXTLINE(readability-identifier-naming): the sanitizer's name.
extern "C" const char* __asan_default_options() { return "symbolize=0"; }

int main() {
  // A stale pointer on the stack may hide one block, but not all.
  for (int i = 0; i < 20; ++i) Note("leaking %p", malloc(100));
}
