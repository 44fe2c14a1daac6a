// Ways to lose a page's contents that only recent kernels have.

#include <setjmp.h>

#include "tests/support/program.h"

void ForkWithDroppablePage() {
  constexpr int kDroppable = 0x08;
  auto* page =
      static_cast<char*>(mmap(nullptr, kPage, kReadWrite, kDroppable | MAP_ANONYMOUS, -1, 0));
  if (page == MAP_FAILED) return Note("no droppable pages here");
  Poke(page, 7);
  ExpectExit(Fork([&] { CHECK_EQ(Peek(page), 0); }));
}

// The C library puts one below each thread's stack.
void TouchGuardPage() {
  constexpr int kInstallGuard = 102;
  constexpr int kRemoveGuard = 103;
  static sigjmp_buf escape;
  char* pages = MapRandomBytes(3 * kPage);
  if (madvise(pages + kPage, kPage, kInstallGuard) != 0) return Note("no guard pages here");
  Handle(SIGSEGV, [](int) { siglongjmp(escape, 1); });
  if (sigsetjmp(escape, 1) == 0) {
    Peek(pages + kPage);
    abort();
  }
  Compete(2, [](int) {});
  MUST(madvise(pages + kPage, kPage, kRemoveGuard));
  CHECK_EQ(Peek(pages + kPage + 1), 0);
  Note("around the guard %lx", Hash(pages, 3 * kPage));
}

void DiscardByDescriptor() {
  char* page = MapRandomBytes(kPage);
  const iovec range = {page, kPage};
  syscall(SYS_process_madvise, syscall(SYS_pidfd_open, getpid(), 0), &range, 1, MADV_DONTNEED, 0);
  Note("advised %lx", Hash(page, kPage));
}

int main() {
  ForkWithDroppablePage();
  TouchGuardPage();
  DiscardByDescriptor();
}
