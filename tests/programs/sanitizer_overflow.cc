// AddressSanitizer still finds an overflow.
// build: -fsanitize=address
// expect: exit 1
// stderr: AddressSanitizer: heap-buffer-overflow

#include "tests/support/program.h"

int main(int argc, char** /*argv*/) {
  char* block = static_cast<char*>(malloc(argc));
  Note("allocated %p", static_cast<void*>(block));
  Poke(block + argc, 1);
  free(block);
}
