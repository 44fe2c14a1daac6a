// A handler unprotects the page and the instruction runs again, as in a garbage collector. One
// `rep` instruction faults several times.
// events: fault

#include "tests/support/program.h"

constexpr size_t kPages = 6;

int main() {
  Handle(SIGSEGV, [](int, siginfo_t* info, void* context) {
    char* address = static_cast<char*>(info->si_addr);
    MUST(mprotect(address - reinterpret_cast<uintptr_t>(address) % kPage, kPage, kReadWrite));
    Note("fault at %p, rcx %llx", info->si_addr, RegistersOf(context)[REG_RCX]);
    signals_seen.Add();
  });
  char* pages = MapAnonymous(kPages * kPage, MAP_PRIVATE, PROT_NONE);
  for (size_t page = 0; page < kPages; ++page) Poke(pages + page * kPage + page, 1);
  CHECK_EQ(signals_seen.get(), kPages);

  MUST(mprotect(pages, kPages * kPage, PROT_READ));
  char* to = pages;
  size_t count = kPages * kPage;
  asm volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(7) : "memory");
  CHECK_EQ(signals_seen.get(), 2 * kPages);
  CHECK_EQ(Peek(to - 1), 7);
}
