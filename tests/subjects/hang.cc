// Usage: hang spin|count|yield|poll|block
// Prints a random number and never ends, on two threads.

#include "tests/support/program.h"

Atomic never;

void Count() {
  thread_local volatile int64_t turns = 0;
  while (never.get() == 0) turns = turns + 1;
}

void Yield() {
  while (never.get() == 0) sched_yield();
}

void Poll() {
  while (access("never", F_OK) != 0) usleep(10);
}

int main(int /*argc*/, char** argv) {
  const auto is = [&](const char* way) { return strcmp(argv[1], way) == 0; };
  void (*const hang)() = is("spin")    ? SpinForever
                         : is("count") ? Count
                         : is("yield") ? Yield
                         : is("poll")  ? Poll
                                       : PauseForever;
  const Thread second(hang);
  Note("hanging %d %lx", getpid(), RandomNumber());
  hang();
}
