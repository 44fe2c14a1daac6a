// Usage: thaw_self MOUNT_POINT write|mkdir
// Freezes a file system, changes it on one thread, and thaws it on another. It needs root.

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  constexpr uint64_t kFreeze = _IOWR('X', 119, int);
  constexpr uint64_t kThaw = _IOWR('X', 120, int);
  MUST(chdir(argv[1]));
  const int file = CreateFile("file", "text");
  MUST(ioctl(file, kFreeze, 0));
  const Thread thawer([&] {
    AwaitState(getpid(), 'D');
    MUST(ioctl(file, kThaw, 0));
  });
  if (strcmp(argv[2], "write") == 0) {
    // Enough for the next one to be buffered.
    for (int round = 0; round < 3; ++round) Note("about to write");
    WriteText(file, "more");
  } else {
    MUST(mkdir("folder", 0700));
  }
}
