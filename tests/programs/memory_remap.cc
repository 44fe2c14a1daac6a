// `mremap` grows, shrinks and moves private, shared and file mappings.

#include "tests/support/program.h"

char* Remap(char* old, size_t old_size, size_t size, int flags, char* target = nullptr) {
  return static_cast<char*>(MUST(mremap(old, old_size, size, flags, target)));
}

int main() {
  char* area = MapRandomBytes(3 * kPage);
  const uint64_t hash = Hash(area, kPage);
  CHECK_FAILS(mremap(area, kPage, 2 * kPage, 0), ENOMEM);
  CHECK(Remap(area, 3 * kPage, kPage, 0) == area);
  area = Remap(area, kPage, kMegabyte, MREMAP_MAYMOVE);
  CHECK(Hash(area, kPage) == hash && area[kPage] == 0);
  char* target = MapRandomBytes(2 * kPage);
  CHECK(Remap(area, kMegabyte, 2 * kPage, MREMAP_MAYMOVE | MREMAP_FIXED, target) == target);
  CHECK(Hash(target, kPage) == hash && target[kPage] == 0);

  // An old size of zero makes a second view of shared memory.
  char* shared = MapAnonymous(kPage, MAP_SHARED);
  const char* alias = Remap(shared, 0, kPage, MREMAP_MAYMOVE);
  Poke(shared, 's');
  CHECK_EQ(Peek(alias), 's');

  const int file = CreateFile("file", "");
  CHECK_EQ(pwrite(file, "far", 3, 5 * kPage), 3);
  const char* view = Remap(MapFile(file, kPage, MAP_PRIVATE), kPage, 6 * kPage, MREMAP_MAYMOVE);
  CHECK_TEXT(view + 5 * kPage, "far");
  Note("moved to %p and %p", static_cast<void*>(area), static_cast<const void*>(view));
}
