// Folders, links and attributes.

#include <dirent.h>
#include <sys/vfs.h>

#include "tests/support/program.h"

int main() {
  MUST(mkdir("folder", 0700));
  MUST(chdir("folder"));
  const int file = CreateFile("first", "12345");
  MUST(link("first", "second"));
  MUST(symlink("second", "pointer"));
  MUST(rename("first", "third"));
  MUST(fchmod(file, 0640));
  MUST(utimensat(AT_FDCWD, "third", nullptr, 0));
  CHECK_FAILS(access("first", F_OK), ENOENT);

  struct stat status = {};
  MUST(stat("pointer", &status));
  CHECK(status.st_size == 5 && status.st_nlink == 2 && (status.st_mode & 0777) == 0640);
  struct statx extended = {};
  MUST(statx(AT_FDCWD, "third", 0, STATX_BASIC_STATS, &extended));
  CHECK_EQ(extended.stx_ino, status.st_ino);
  struct statfs volume = {};
  MUST(fstatfs(file, &volume));
  char text[4096] = "##########";
  CHECK_EQ(readlink("pointer", text, sizeof text), 6);
  CHECK_TEXT(text, "second####");
  Note("in %s, changed at %ld, %lu free", getcwd(text, sizeof text), status.st_mtim.tv_nsec,
       volume.f_bfree);

  DIR* folder = opendir(".");
  int entries = 0;
  for (const dirent* entry; (entry = readdir(folder)) != nullptr; ++entries) {
    Note("%s is %lu", entry->d_name, entry->d_ino);
  }
  CHECK_EQ(entries, 5);
}
