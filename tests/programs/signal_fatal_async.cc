// A signal with no handler ends a process in the middle of computation.
// expect: signal SIGALRM

#include "tests/support/program.h"

int main() {
  const pid_t child = Fork(SpinForever);
  usleep(2000);
  MUST(kill(child, SIGTERM));
  ExpectDeath(child, SIGTERM);
  Note("ended %d", child);
  ualarm(3000, 0);
  SpinForever();
}
