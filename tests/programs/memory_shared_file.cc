// Two views of a file, in two processes, and the file itself all show the same bytes.

#include "tests/support/program.h"

int main() {
  const int file = CreateFile("file", "start", 2 * kPage);
  char* whole = MapFile(file, 2 * kPage, MAP_SHARED);
  const char* second_page = MapFile(file, kPage, MAP_SHARED, PROT_READ, kPage);
  CHECK_TEXT(whole, "start");
  Poke(whole + kPage, 'a');
  CHECK_EQ(Peek(second_page), 'a');
  ExpectExit(Fork([] {
    char* own = MapFile(MUST(open("file", O_RDWR)), 2 * kPage, MAP_SHARED);
    CHECK_EQ(own[kPage], 'a');
    snprintf(own + kPage, 32, "child %d", getpid());
    MUST(msync(own, 2 * kPage, MS_SYNC));
  }));
  Note("%s", second_page);
  MUST(lseek(file, kPage, SEEK_SET));
  ExpectText(file, "child");

  Poke(whole, 'S');
  MUST(munmap(whole, 2 * kPage));
  CHECK_TEXT(MapFile(file, kPage, MAP_PRIVATE), "Start");
}
