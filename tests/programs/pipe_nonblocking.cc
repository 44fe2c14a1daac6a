// A descriptor blocks or not as its flags say at the time, whoever changed them.

#include "tests/support/program.h"

int main() {
  const Pipe pipe(O_NONBLOCK);
  char block[kPage] = {};
  for (int i = 0; i < 5; ++i) CHECK_FAILS(read(pipe.reader(), block, 1), EAGAIN);
  int blocks = 0;
  while (write(pipe.writer(), block, kPage) > 0) ++blocks;
  CHECK_EQ(errno, EAGAIN);
  for (int i = 0; i < blocks; ++i) CHECK_EQ(read(pipe.reader(), block, kPage), kPage);

  ExpectExit(Fork([&] { MUST(fcntl(pipe.reader(), F_SETFL, 0)); }));
  const Thread writer([&] {
    AwaitBlocked(getpid());
    pipe.Post();
  });
  pipe.Await();
  CHECK_EQ(fcntl(pipe.reader(), F_GETFL) & O_NONBLOCK, 0);
  Note("the pipe holds %d pages", blocks);
}
