// SIGPIPE goes to the thread that has written, though it ran on another's kernel thread, and
// another stop comes first. Each SIGCONT makes such a stop.

#include "tests/support/program.h"
#include "tests/support/relay.h"

thread_local volatile int seen;

int main() {
  Handle(SIGPIPE, [](int, siginfo_t*, void*) { seen = seen + 1; });
  const Pipe broken;
  MUST(close(broken.reader()));
  const pid_t parent = getpid();
  const pid_t child = Fork([&] {
    while (getppid() == parent && kill(parent, SIGCONT) == 0) usleep(100);
  });
  Relay relay(Relay::kYield);
  RunThreads(Relay::kThreads, [&](int self) {
    int written = 0;
    relay.Run(self, 200, [&](int round) {
      if (round < 20 || round % 2 == 0) return;
      CHECK_FAILS(write(broken.writer(), "x", 1), EPIPE);
      CHECK_EQ(seen, ++written);
    });
  });
  MUST(kill(child, SIGKILL));
  MUST(waitpid(child, nullptr, 0));
  Note("%d is done", parent);
}
