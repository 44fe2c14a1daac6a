// AddressSanitizer still finds an overflow.
// build: -fsanitize=address
// expect: exit 1
// stderr: AddressSanitizer: heap-buffer-overflow

#include "tests/support/program.h"

// Symbolising takes thousands of syscalls, and the checking mode would hash the heap at each.
// NOLINTNEXTLINE(readability-identifier-naming): the sanitizer's name.
extern "C" const char* __asan_default_options() { return "symbolize=0"; }

int main(int argc, char** /*argv*/) {
  char* block = static_cast<char*>(malloc(argc));
  Note("allocated %p", static_cast<void*>(block));
  Poke(block + argc, 1);
  free(block);
}
