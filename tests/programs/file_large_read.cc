// Single reads and writes larger than any buffer or scratch area.

#include "tests/support/program.h"

constexpr size_t kSize = 9 * kMegabyte + 123;

int main() {
  const char* data = MapRandomBytes(kSize);
  const int file = CreateFile("file", "");
  CHECK_EQ(write(file, data, kSize), kSize);
  MUST(lseek(file, 0, SEEK_SET));
  char* copy = MapAnonymous(2 * kSize);
  Thread([&] { CHECK_EQ(read(file, copy, 2 * kSize), kSize); }).Join();
  CHECK_EQ(memcmp(copy, data, kSize), 0);
  Note("read %lx", Hash(copy, kSize));
}
