// Fixed mappings replace parts of others, and a huge sparse reservation costs nothing.

#include "tests/support/program.h"

int main() {
  constexpr size_t kHuge = 64UL << 30;
  char* area = MapAnonymous(kHuge, MAP_PRIVATE | MAP_NORESERVE, PROT_NONE);
  char* middle = area + kHuge / 2;
  MUST(mprotect(middle, 256 * kMegabyte, kReadWrite));
  memset(middle, 'm', 3 * kPage);
  Poke(middle + 200 * kMegabyte, 1);
  const int file = CreateFile("file", "file");
  MUST(mmap(middle + kPage, kPage, PROT_READ, MAP_PRIVATE | MAP_FIXED, file, 0));
  CHECK_TEXT(middle + kPage - 1, "mfile");
  CHECK_FAILS(mmap(middle, kPage, PROT_READ, MAP_PRIVATE | MAP_FIXED_NOREPLACE, file, 0), EEXIST);
  CHECK_FAILS(mmap(nullptr, kPage, PROT_READ, MAP_PRIVATE, 999, 0), EBADF);
  Compete(4, [](int) {});
  MUST(munmap(area, kHuge));

  char* zeros = MapFile(MUST(open("/dev/zero", O_RDWR)), kPage, MAP_PRIVATE);
  CHECK_EQ(zeros[5], 0);
  char* low = MapAnonymous(kPage, MAP_PRIVATE | MAP_32BIT);
  CHECK(reinterpret_cast<uintptr_t>(low) < 1UL << 32);
  Note("at %p and %p", static_cast<void*>(area), static_cast<void*>(low));
}
