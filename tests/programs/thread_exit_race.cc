// Several threads call `exit_group` at once, and one of them sets the status.

#include "tests/support/program.h"

int main() {
  for (int round = 0; round < 8; ++round) {
    const int status = WaitFor(Fork([] { RunThreads(4, [](int index) { _exit(10 + index); }); }));
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) >= 10 && WEXITSTATUS(status) < 14);
    Note("winner %d", WEXITSTATUS(status));
  }
}
