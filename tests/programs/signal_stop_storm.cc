// SIGCONT chases SIGSTOP at a busy child, which must end up running.

#include "tests/support/program.h"

int main() {
  const Pipe finish(O_NONBLOCK);
  const pid_t child = Fork([&] {
    uint64_t hash = 0;
    char token = 0;
    while (read(finish.reader(), &token, 1) != 1) {
      for (int i = 0; i < 20000; ++i) hash = Mix(hash, i);
    }
    Note("hash %lx", hash);
  });
  for (int round = 0; round < 60; ++round) {
    MUST(kill(child, SIGSTOP));
    if (round % 3 == 0) sched_yield();
    MUST(kill(child, SIGCONT));
    if (round % 4 == 0) usleep(300);
  }
  finish.Post();
  ExpectExit(child);
}
