// A blocking write stays whole, though children exit and send SIGCHLD while it waits.

#include "tests/support/program.h"

constexpr size_t kSize = kMegabyte + 77;

int main() {
  char* data = MapRandomBytes(kSize);
  const Pipe pipe;
  const Pipe exit_now;
  for (int i = 0; i < 4; ++i) Fork([&] { exit_now.Await(); });
  const pid_t reader = Fork([&] {
    static char block[1 << 16];
    for (size_t done = 0, reads = 0; done < 2 * kSize; ++reads) {
      if (reads < 4) {
        AwaitBlocked(getppid());
        exit_now.Post();
        usleep(2000);
      }
      const size_t offset = done % kSize;
      const size_t wanted = kSize - offset < sizeof block ? kSize - offset : sizeof block;
      const ssize_t count = MUST(read(pipe.reader(), block, wanted));
      CHECK_EQ(memcmp(block, data + offset, count), 0);
      done += count;
    }
    Note("received %lx", Hash(block, sizeof block));
  });
  CHECK_EQ(write(pipe.writer(), data, kSize), kSize);
  const iovec parts[] = {{data, 100000}, {data + 100000, kSize - 100000}};
  CHECK_EQ(writev(pipe.writer(), parts, 2), kSize);
  ExpectExit(reader);
  for (int i = 0; i < 4; ++i) MUST(wait(nullptr));
}
