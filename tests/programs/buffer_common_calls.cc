// The calls that dominate file-heavy tests make no stop.
// buffered: openat close read write lseek newfstatat getdents64 clock_gettime

#include "tests/support/program.h"

int main() {
  uint64_t hash = 0;
  for (int round = 0; round < 40; ++round) {
    const int file = CreateFile("file", "contents");
    MUST(lseek(file, 0, SEEK_SET));
    ExpectText(file, "contents");
    struct stat status = {};
    MUST(fstatat(AT_FDCWD, "file", &status, 0));
    CHECK_EQ(status.st_size, 8);
    close(file);
    const int folder = MUST(open(".", O_RDONLY | O_DIRECTORY));
    char entries[512];
    CHECK(syscall(SYS_getdents64, folder, entries, sizeof entries) > 0);
    close(folder);
    timespec now = {};
    MUST(clock_gettime(CLOCK_REALTIME, &now));
    hash = Mix(Mix(hash, status.st_mtim.tv_nsec), now.tv_nsec);
  }
  Note("times %lx", hash);
}
