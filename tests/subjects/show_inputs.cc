// Usage: show_inputs READ_FILE MAPPED_FILE
// Prints both files and a random number, and fails.

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  char text[64] = {};
  MUST(read(MUST(open(argv[1], O_RDONLY)), text, sizeof text - 1));
  const char* view = MapFile(MUST(open(argv[2], O_RDONLY)), kPage, MAP_PRIVATE, PROT_READ);
  Note("%s %s %lx", text, view, RandomNumber());
  return 1;
}
