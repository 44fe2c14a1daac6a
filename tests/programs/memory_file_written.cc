// Writes to a mapped file show in shared views, and in private pages that were never written to.

#include <sys/sendfile.h>

#include "tests/support/program.h"

int main() {
  const int file = CreateFile("file", "", 2 * kPage);
  for (int i = 0; i < 10; ++i) WriteText(file, "-");
  const char* shared = MapFile(file, 2 * kPage, MAP_SHARED, PROT_READ);
  char* copied = MapFile(file, 2 * kPage, MAP_PRIVATE);
  Poke(copied + kPage, 'p');

  WriteText(file, "write");
  CHECK_TEXT(shared + 10, "write");
  CHECK_TEXT(copied + 10, "write");
  CHECK_EQ(pwrite(file, MapRandomBytes(100), 100, kPage - 50), 100);
  CHECK_EQ(Peek(copied + kPage), 'p');

  ExpectExit(Fork([] { WriteText(MUST(open("file", O_WRONLY)), "child"); }));
  CHECK_TEXT(shared, "child");
  off_t offset = 0;
  CHECK_EQ(sendfile(file, CreateFile("source", "sent"), &offset, 4), 4);
  CHECK_TEXT(shared + 15, "sent");
  Note("shared %lx, private %lx", Hash(shared, 2 * kPage), Hash(copied, 2 * kPage));

  const int hole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
  if (fallocate(file, hole, 0, kPage) == 0) CHECK_EQ(Peek(shared), 0);
}
