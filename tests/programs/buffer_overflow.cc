// Calls of every size fill the buffer many times over, with no other stop in between.
// buffered: read

#include "tests/support/program.h"

int main() {
  const int source = MUST(open("/dev/urandom", O_RDONLY));
  const int file = CreateFile("file", "");
  constexpr size_t kSize = 6 * kMegabyte;
  char* data = MapAnonymous(kSize);
  CHECK_EQ(read(source, data, kPage), kPage);
  for (size_t i = kPage; i < kSize; ++i) data[i] = static_cast<char>(data[i % kPage] + i / kPage);
  CHECK_EQ(pwrite(file, data, kSize, 0), kSize);

  static char block[20000];
  size_t done = 0;
  for (size_t call = 0; done < kSize; ++call) {
    const ssize_t count = MUST(read(file, block, 1 + call * call % sizeof block));
    CHECK_EQ(memcmp(block, data + done, count), 0);
    done += count;
  }
  Note("last block %lx", Hash(block, sizeof block));
}
