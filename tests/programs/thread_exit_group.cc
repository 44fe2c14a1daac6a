// One thread ends the process while the others block, spin, make syscalls or start.
// expect: exit 17

#include "tests/support/program.h"

[[noreturn]] void ExitInCrowd(int delay_microseconds) {
  const Thread sleeper(PauseForever);
  const Thread spinner(SpinForever);
  const Thread caller([] {
    while (true) RandomNumber();
  });
  const Thread quitter([&] {
    if (delay_microseconds > 0) usleep(delay_microseconds);
    Note("%d exits", gettid());
    _exit(17);
  });
  while (true) RunThreads(1, [](int) {});
}

int main() {
  for (int round = 0; round < 3; ++round) ExpectExit(Fork([&] { ExitInCrowd(round * 700); }), 17);
  ExitInCrowd(0);
}
