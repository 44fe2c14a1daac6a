// With SA_RESTART a blocked call runs again after the handler, which uses the same call site.

#include "tests/support/program.h"

const Pipe kHandled;
const Pipe kOwn;

int main() {
  const auto handler = [](int, siginfo_t*, void* context) {
    kOwn.Post();
    kOwn.Await();
    Note("will resume at %llx", RegistersOf(context)[REG_RIP]);
    kHandled.Post();
  };
  Handle(SIGUSR1, handler, SA_RESTART);
  const Pipe data;
  const pid_t child = Fork([&] {
    for (int i = 0; i < 6; ++i) {
      AwaitBlocked(getppid());
      MUST(kill(getppid(), SIGUSR1));
      kHandled.Await();
      if (i == 3) WriteText(data.writer(), "data");
    }
  });
  ExpectText(data.reader(), "data");
  int status = -1;
  CHECK_EQ(waitpid(child, &status, 0), child);
  CHECK_EQ(status, 0);
}
