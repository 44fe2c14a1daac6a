// Plain, positioned and vectored I/O, with short reads that leave the rest of a buffer alone.

#include "tests/support/program.h"

int main() {
  char* data = MapRandomBytes(100);
  const int file = CreateFile("file", "");
  const iovec out[] = {{data, 30}, {nullptr, 0}, {data + 30, 60}};
  CHECK_EQ(writev(file, out, 3), 90);
  CHECK_EQ(pwrite(file, data + 90, 10, 90), 10);
  MUST(fsync(file));

  char seen[200];
  memset(seen, '#', sizeof seen);
  const iovec in[] = {{seen, 7}, {seen + 7, 150}, {seen + 157, 43}};
  CHECK_EQ(preadv(file, in, 3, 0), 100);
  CHECK_EQ(memcmp(seen, data, 100), 0);
  CHECK_EQ(readv(file, in, 3), 10);
  CHECK_EQ(pread(file, seen + 20, 180, 95), 5);
  CHECK_EQ(read(file, seen, 200), 0);
  CHECK_EQ(seen[100], '#');
  Note("saw %lx", Hash(seen, sizeof seen));
}
