// Mapping calls that need no stop, with signals landing among them and a thread pointer that moves.

#include <asm/hwcap2.h>
#include <sys/auxv.h>

#include "tests/support/program.h"

uint64_t Churn(int round) {
  char* pages = MapAnonymous(4 * kPage);
  memset(pages, round | 1, 4 * kPage);
  MUST(madvise(pages, kPage, round % 2 == 0 ? MADV_DONTNEED : MADV_NORMAL));
  if (round % 2 == 0) CHECK_EQ(Peek(pages), 0);
  pages = static_cast<char*>(MUST(mremap(pages, 4 * kPage, 64 * kPage, MREMAP_MAYMOVE)));
  MUST(mprotect(pages, kPage, PROT_READ));
  CHECK_FAILS(munmap(pages + 1, kPage), EINVAL);
  const uint64_t hash = Mix(Hash(pages + kPage - 8, 16), reinterpret_cast<uint64_t>(pages));
  MUST(munmap(pages, 64 * kPage));
  return hash;
}

// The loader's own way: all of a file, and then its parts, from a descriptor that is soon closed.
void MapInParts() {
  const int file = MUST(open("/proc/self/exe", O_RDONLY));
  char* whole = MapFile(file, 3 * kPage, MAP_PRIVATE, PROT_READ);
  MUST(mmap(whole + kPage, kPage, kReadWrite, MAP_PRIVATE | MAP_FIXED, file, 0));
  MUST(close(file));
  CHECK_TEXT(whole + kPage + 1, "ELF");
  MUST(munmap(whole, 3 * kPage));
}

// A file of code that is mapped as data must never get the recorder's patches.
void DiscardCodeMappedAsData() {
  const int file = MUST(open("/lib64/ld-linux-x86-64.so.2", O_RDONLY));
  const size_t size = MUST(lseek(file, 0, SEEK_END));
  char* bytes = MapFile(file, size, MAP_PRIVATE, PROT_READ);
  const uint64_t hash = Hash(bytes, size);
  MUST(madvise(bytes, size, MADV_DONTNEED));
  CHECK_EQ(Hash(bytes, size), hash);
}

int main() {
  uint64_t hash = 0;
  int round = 0;
  for (; round < 4; ++round) {
    hash = Mix(hash, Churn(round));
    MapInParts();
    if ((getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0)
      asm volatile("wrgsbase %0" : : "r"(hash >> 20));
  }
  DiscardCodeMappedAsData();
  Ticks::Start(20, nullptr, 500);
  while (Ticks::running()) hash = Mix(hash, Churn(round++));
  Note("%d rounds, %lx", round, hash);
}
