// Reads and writes that block on each other, at call sites that are buffered by then.

#include "tests/support/program.h"

constexpr size_t kBlock = 40000;
constexpr int kBlocks = 20;

int main() {
  const char* data = MapRandomBytes(kBlock);
  const Pipe pipe;
  const Thread writer([&] {
    for (int i = 0; i < kBlocks; ++i) CHECK_EQ(write(pipe.writer(), data, kBlock), kBlock);
    close(pipe.writer());
  });
  size_t total = 0;
  uint64_t sizes = 0;
  char block[15000];
  while (const ssize_t count = MUST(read(pipe.reader(), block, sizeof block))) {
    for (ssize_t i = 0; i < count; ++i) CHECK_EQ(block[i], data[total++ % kBlock]);
    sizes = Mix(sizes, count);
  }
  CHECK_EQ(total, kBlock * kBlocks);
  Note("sizes %lx", sizes);
}
