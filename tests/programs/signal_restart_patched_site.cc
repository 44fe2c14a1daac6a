// A blocked call is woken for nothing after another thread has had its instruction patched.

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  Thread reader([&] { ExpectText(pipe.reader(), "late"); });
  AwaitBlocked(reader.AwaitId());
  const int zeros = MUST(open("/dev/zero", O_RDONLY));
  char byte = 1;
  for (int round = 0; round < 4; ++round) CHECK_EQ(read(zeros, &byte, 1), 1);
  MUST(kill(getpid(), SIGCONT));
  AwaitBlocked(reader.AwaitId());
  WriteText(pipe.writer(), "late");
  reader.Join();
  Note("read %d", byte);
}
