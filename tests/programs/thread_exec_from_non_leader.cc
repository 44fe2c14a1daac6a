// The thread that execs takes the leader's id, while the leader and others block or spin.

#include "tests/support/program.h"

int main(int argc, char** argv) {
  const int generation = argc > 1 ? argv[1][0] - '0' : 0;
  CHECK_EQ(gettid(), getpid());
  Note("generation %d of %d drew %lx", generation, getpid(), RandomNumber());
  if (generation == 3) return 0;
  const Thread sleeper(PauseForever);
  const Thread spinner(SpinForever);
  const Thread successor([&] {
    const char next[] = {static_cast<char>('1' + generation), '\0'};
    ExecSelf(next);
  });
  if (generation == 0) PauseForever();
  if (generation == 1) SpinForever();
  while (true) RandomNumber();
}
