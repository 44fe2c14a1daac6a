// A stop interrupts a blocked call with no handler, so the kernel restarts it: `read` from the
// beginning, `poll` through `restart_syscall`.

#include "tests/support/program.h"

int main() {
  const Pipe data;
  const Pipe starting;
  const pid_t child = Fork([&] {
    starting.Post();
    ExpectText(data.reader(), "one");
    starting.Post();
    pollfd watched = {data.reader(), POLLIN, 0};
    CHECK_EQ(poll(&watched, 1, 3600 * 1000), 1);
    CHECK_EQ(watched.revents, POLLIN);
    Note("%d resumed twice", getpid());
  });
  for (int call = 0; call < 2; ++call) {
    starting.Await();
    for (int round = 0; round < 2; ++round) {
      AwaitBlocked(child);
      MUST(kill(child, SIGSTOP));
      CHECK(WIFSTOPPED(WaitFor(child, WUNTRACED)));
      MUST(kill(child, SIGCONT));
    }
    WriteText(data.writer(), "one");
  }
  ExpectExit(child);
}
