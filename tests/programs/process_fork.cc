// A child gets a copy of memory and shares open files.
// events: spawn

#include "tests/support/program.h"

int main() {
  char* page = MapRandomBytes(kPage);
  const uint64_t hash = Hash(page, kPage);
  const int file = CreateFile("file", "a");
  const pid_t parent = getpid();
  const pid_t child = Fork([&] {
    CHECK_EQ(getppid(), parent);
    CHECK_EQ(Hash(page, kPage), hash);
    memset(page, 0, kPage);
    WriteText(file, "bc");
    ExpectExit(Fork([] { _exit(5); }), 5);
    Note("child %d", getpid());
    _exit(7);
  });
  ExpectExit(child, 7);
  CHECK_EQ(Hash(page, kPage), hash);
  CHECK_EQ(lseek(file, 0, SEEK_CUR), 3);
  Note("parent %d of %d, page %lx", parent, child, hash);
}
