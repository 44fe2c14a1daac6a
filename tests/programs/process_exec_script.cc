// A script that the program has just written, whose interpreter is another script.

#include "tests/support/program.h"

int main() {
  close(CreateFile("interpreter", "#!/bin/sh\necho \"$$ runs $1 with $2\" | cat\nexit 11\n"));
  close(CreateFile("script", "#!./interpreter\n"));
  ExpectExit(Fork([] { MUST(execl("./script", "script", "argument", nullptr)); }), 11);
}
