// Usage: hang spin|block
// Prints a random number and never ends, on two threads.

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  void (*const hang)() = strcmp(argv[1], "spin") == 0 ? SpinForever : PauseForever;
  const Thread second(hang);
  Note("hanging %d %lx", getpid(), RandomNumber());
  hang();
}
