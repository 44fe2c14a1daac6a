// SIGKILL gives the recorder no signal stop.
// expect: signal SIGKILL

#include "tests/support/program.h"

int main() {
  const Thread bystander(PauseForever);
  Note("drew %lx", RandomNumber());
  MUST(kill(getpid(), SIGKILL));
}
