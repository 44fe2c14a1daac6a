// A call that could be buffered raises a signal, which is handled before the call returns.
// expect: signal SIGPIPE

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  for (int i = 0; i < 10; ++i) pipe.Post();
  close(pipe.reader());
  Handle(SIGPIPE, CountSignal);
  for (int i = 1; i <= 5; ++i) {
    CHECK_FAILS(write(pipe.writer(), "x", 1), EPIPE);
    CHECK_EQ(signals_seen.get(), i);
  }
  Handle(SIGPIPE, SIG_IGN);
  CHECK_FAILS(write(pipe.writer(), "x", 1), EPIPE);
  Note("drew %lx", RandomNumber());
  Handle(SIGPIPE, SIG_DFL);
  pipe.Post();
}
