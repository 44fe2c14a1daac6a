// Advice that changes contents, including a call that fails after doing part of its work.

#include "tests/support/program.h"

int main() {
  char* area = MapAnonymous(4 * kPage);
  memset(area, 1, 4 * kPage);
  MUST(madvise(area, kPage, MADV_DONTNEED));
  CHECK(Peek(area) == 0 && Peek(area + kPage) == 1);
  MUST(munmap(area + 2 * kPage, kPage));
  CHECK_FAILS(madvise(area + kPage, 3 * kPage, MADV_DONTNEED), ENOMEM);
  CHECK(Peek(area + kPage) == 0 && Peek(area + 3 * kPage) == 0);

  // A freed page holds either its old contents or zeros, until it is written again.
  memset(area, 2, 2 * kPage);
  MUST(madvise(area, 2 * kPage, MADV_FREE));
  Poke(area, 3);
  MUST(madvise(area, 2 * kPage, MADV_PAGEOUT));
  CHECK_EQ(Peek(area), 3);
  Note("the freed page holds %d", Peek(area + kPage));

  char* shared = MapAnonymous(kPage, MAP_SHARED);
  Poke(shared, 4);
  MUST(madvise(shared, kPage, MADV_DONTNEED));
  CHECK_EQ(Peek(shared), 4);
  MUST(madvise(shared, kPage, MADV_REMOVE));
  CHECK_EQ(Peek(shared), 0);

  unsigned char resident[2] = {9, 9};
  MUST(mincore(area, 2 * kPage, resident));
  Note("resident: %d %d", resident[0], resident[1]);
}
