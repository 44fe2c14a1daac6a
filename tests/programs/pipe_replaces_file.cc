// A descriptor that could never block is replaced by one that does.

#include "tests/support/program.h"

int main() {
  const int descriptor = CreateFile("file", "0123456789");
  MUST(lseek(descriptor, 0, SEEK_SET));
  const Pipe pipe;
  const Pipe reading;
  const Thread writer([&] {
    reading.Await();
    AwaitBlocked(getpid());
    WriteText(pipe.writer(), "from the pipe");
  });
  char digit = 0;
  for (int i = 0; i < 10; ++i) CHECK_EQ(read(descriptor, &digit, 1), 1);
  Thread([&] { MUST(dup2(pipe.reader(), descriptor)); }).Join();
  reading.Post();
  ExpectText(descriptor, "from the pipe");
  Note("descriptor %d", descriptor);
}
