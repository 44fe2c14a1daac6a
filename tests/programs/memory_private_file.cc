// A private mapping starts with the file's contents and never writes back, even once it is deleted.

#include "tests/support/program.h"

int main() {
  const char* data = MapRandomBytes(3 * kPage);
  const int file = CreateFile("file", "");
  CHECK_EQ(write(file, data, 2 * kPage + 10), 2 * kPage + 10);
  char* view = MapFile(file, 2 * kPage, MAP_PRIVATE, kReadWrite, kPage);
  MUST(unlink("file"));
  CHECK_EQ(memcmp(view, data + kPage, kPage + 10), 0);
  CHECK_EQ(view[kPage + 10], 0);
  Poke(view, static_cast<char>(~view[0]));
  char in_file = 0;
  CHECK(pread(file, &in_file, 1, kPage) == 1 && in_file == data[kPage]);
  Note("view %lx", Hash(view, 2 * kPage));
  MUST(madvise(view, kPage, MADV_DONTNEED));
  CHECK_EQ(Peek(view), data[kPage]);
}
