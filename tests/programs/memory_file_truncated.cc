// Pages past the end of a mapped file raise SIGBUS, and come back as zeros when it grows.
// events: fault

#include <setjmp.h>

#include "tests/support/program.h"

sigjmp_buf escape;

bool IsReadable(const char* address) {
  if (sigsetjmp(escape, 1) != 0) return false;
  Peek(address);
  return true;
}

int main() {
  Handle(SIGBUS, [](int, siginfo_t* info, void*) {
    Note("bus error at %p", info->si_addr);
    siglongjmp(escape, 1);
  });
  const int kinds[] = {MAP_SHARED, MAP_PRIVATE};
  for (const int kind : kinds) {
    const int file = CreateFile("file", "contents", 2 * kPage);
    char* view = MapFile(file, 3 * kPage, kind);
    Poke(view + kPage, 'x');
    CHECK(!IsReadable(view + 2 * kPage));
    MUST(ftruncate(file, 3));
    CHECK(!IsReadable(view + kPage));
    CHECK(Peek(view + 2) == 'n' && Peek(view + 3) == 0);
    MUST(truncate("file", 3 * kPage));
    CHECK(Peek(view + kPage) == 0 && Peek(view + 2 * kPage) == 0);
    close(MUST(open("file", O_WRONLY | O_TRUNC)));
    CHECK(!IsReadable(view));
    MUST(munmap(view, 3 * kPage));
  }
}
