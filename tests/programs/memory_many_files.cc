// Many temporary files are mapped and dropped, and may reuse one inode.

#include "tests/support/program.h"

int main() {
  uint64_t hash = 0;
  for (int round = 0; round < 60; ++round) {
    const int file = CreateFile("file", "", kPage);
    MUST(unlink("file"));
    char* view = MapFile(file, kPage, MAP_SHARED);
    const uint64_t value = RandomNumber();
    MUST(pwrite(file, &value, sizeof value, 0));
    CHECK_EQ(memcmp(view, &value, sizeof value), 0);
    hash = Mix(hash, Hash(view, sizeof value));
    MUST(munmap(view, kPage));
    close(file);
  }
  Note("hash %lx", hash);
}
