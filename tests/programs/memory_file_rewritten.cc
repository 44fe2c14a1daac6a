// One file is mapped several times with different contents, and each mapping needs its own.

#include "tests/support/program.h"

int main() {
  const int file = CreateFile("file", "");
  for (int round = 0; round < 4; ++round) {
    const char* data = MapRandomBytes(kPage);
    CHECK_EQ(pwrite(file, data, kPage, 0), kPage);
    char* view = MapFile(MUST(open("file", O_RDONLY)), kPage, MAP_PRIVATE, PROT_READ);
    CHECK_EQ(memcmp(view, data, kPage), 0);
    Note("view %lx", Hash(view, kPage));
    MUST(munmap(view, kPage));
  }
}
