// The descriptor table holds nothing of the recorder's, and stdout is followed through `dup`.

#include "tests/support/program.h"

int main() {
  for (int descriptor = 3; descriptor < 1024; ++descriptor) {
    CHECK_FAILS(fcntl(descriptor, F_GETFD), EBADF);
  }
  const int saved = MUST(dup(STDOUT_FILENO));
  CHECK_EQ(saved, 3);
  for (int round = 0; round < 5; ++round) {
    MUST(dup2(CreateFile("hidden", ""), STDOUT_FILENO));
    Note("this goes to a file, so the replay must not print it");
    WriteText(saved, "through a copy\n");
    MUST(dup2(saved, STDOUT_FILENO));
    Note("restored, drew %lx", RandomNumber());
  }
  const int high = MUST(fcntl(saved, F_DUPFD, 700));
  char first[] = "in two ";
  char second[] = "parts\n";
  const iovec parts[] = {{first, strlen(first)}, {second, strlen(second)}};
  CHECK_EQ(writev(high, parts, 2), 13);
  closefrom(3);
  CHECK_EQ(CreateFile("reused", "not output either"), 3);
  Note("done");
}
