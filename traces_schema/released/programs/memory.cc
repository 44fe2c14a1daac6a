// Every way to change mappings and mapped files, both traced and deferred. It ends with a store to
// a page that it has unmapped.

#include <fcntl.h>
#include <sys/mman.h>

#include "traces_schema/released/programs/runtime.h"

char* Remap(char* pages, int64_t size, int64_t new_size, int flags) {
  const int64_t address = Syscall(SYS_mremap, pages, size, new_size, flags, nullptr);
  Require(address > 0);
  return reinterpret_cast<char*>(address);
}

uint64_t& WordAt(char* page) { return *reinterpret_cast<uint64_t*>(page); }

void ChangePrivateMemory() {
  char* pages = Map(2 * kPage, MAP_PRIVATE);
  WordAt(pages) = WordAt(pages + kPage) = Random();
  pages = Remap(pages, 2 * kPage, 64 * kPage, MREMAP_MAYMOVE);
  Require(Syscall(SYS_madvise, pages + kPage, kPage, MADV_DONTNEED) == 0);
  Require(WordAt(pages + kPage) == 0);
  char* moved = Remap(pages, kPage, kPage, MREMAP_MAYMOVE | MREMAP_DONTUNMAP);
  Require(WordAt(pages) == 0);
  Require(Syscall(SYS_mprotect, moved, kPage, PROT_READ) == 0);
  Report("moved", WordAt(moved));
  Require(Syscall(SYS_munmap, pages, 64 * kPage) == 0);

  char* heap = reinterpret_cast<char*>(Syscall(SYS_brk, 0L));
  Syscall(SYS_brk, heap + 3 * kPage);
  heap[2 * kPage] = 1;
  Syscall(SYS_brk, heap);
  Syscall(SYS_brk, heap + 3 * kPage);
  Require(heap[2 * kPage] == 0);
}

void ChangeMappedFile() {
  const int file = Syscall(SYS_memfd_create, "file", 0);
  Print(file, "before it is mapped");
  char* first = Map(2 * kPage, MAP_SHARED, file);
  char* second = Remap(first, 0, 2 * kPage, MREMAP_MAYMOVE);
  Require(Syscall(SYS_ftruncate, file, 2 * kPage) == 0);
  const uint64_t word = Random();
  Require(Syscall(SYS_pwrite64, file, &word, sizeof word, kPage) == sizeof word);
  ++WordAt(first + kPage);
  Require(second[0] == 'b');
  Report("shared", WordAt(second + kPage));
}

// It is older than the test, so the trace stores it as a file and not as effects.
void MapInputFile() {
  char* copy = Map(kPage, MAP_PRIVATE, Syscall(SYS_open, "input", O_RDONLY));
  const uint64_t original = WordAt(copy);
  WordAt(copy) = 0;
  Require(Syscall(SYS_madvise, copy, kPage, MADV_DONTNEED) == 0 && WordAt(copy) == original);
  Report("input", WordAt(copy));
}

// The recorder closes the files that nothing maps any more, once there are enough of them.
void ForgetFiles() {
  for (int count = 0; count < 8; ++count) Syscall(SYS_munmap, Map(kPage, MAP_SHARED), kPage);
}

void StoreToUnmappedPage() {
  char* page = Map(kPage, MAP_PRIVATE);
  Syscall(SYS_munmap, page, kPage);
  *page = 1;
}

int main() {
  ChangePrivateMemory();
  ChangeMappedFile();
  MapInputFile();
  ForgetFiles();
  StoreToUnmappedPage();
}
