// A handler that is installed while a thread is blocked interrupts that thread.

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  Thread reader([&] {
    char byte = 0;
    CHECK_FAILS(read(pipe.reader(), &byte, 1), EINTR);
  });
  AwaitBlocked(reader.AwaitId());
  Handle(SIGURG, CountSignal);
  CHECK_EQ(pthread_kill(reader.handle(), SIGURG), 0);
  reader.Join();
  CHECK_EQ(signals_seen.get(), 1);
  Note("interrupted %d", reader.AwaitId());
}
