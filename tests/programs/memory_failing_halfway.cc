// Calls that change part of a range and then fail.

#include "tests/support/program.h"

void AdviseUpToLockedPage() {
  char* pages = MapRandomBytes(3 * kPage);
  if (mlock(pages + kPage, kPage) != 0) return Note("no locks here");
  CHECK_FAILS(madvise(pages, 3 * kPage, MADV_DONTNEED), EINVAL);
  CHECK_EQ(Peek(pages + 1), 0);
  Note("left %lx", Hash(pages, 3 * kPage));
}

void ProtectUpToReadOnlyFile(int file) {
  char* pages = MapAnonymous(2 * kPage, MAP_PRIVATE, PROT_READ);
  MUST(mmap(pages + kPage, kPage, PROT_READ, MAP_SHARED | MAP_FIXED, file, 0));
  CHECK_FAILS(mprotect(pages, 2 * kPage, kReadWrite), EACCES);
  Poke(pages, 5);
}

void FreeFilePages(int file) {
  char* page = MapFile(file, kPage, MAP_PRIVATE);
  Poke(page, 'T');
  CHECK_FAILS(madvise(page, kPage, MADV_FREE), EINVAL);
  CHECK_TEXT(page, "Text");
}

void AskUpToHole() {
  char* pages = MapRandomBytes(2 * kPage);
  MUST(munmap(pages + kPage, kPage));
  unsigned char resident[2] = {};
  CHECK_FAILS(mincore(pages, 2 * kPage, resident), ENOMEM);
  Note("resident %d", resident[0]);
}

int main() {
  close(CreateFile("file", "text", kPage));
  const int file = MUST(open("file", O_RDONLY));
  // The later rounds go through the buffer.
  for (int round = 0; round < 4; ++round) {
    AdviseUpToLockedPage();
    ProtectUpToReadOnlyFile(file);
    FreeFilePages(file);
    AskUpToHole();
  }
}
