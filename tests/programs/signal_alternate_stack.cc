// Handlers run on the alternate stack, and write nothing outside it.

#include "tests/support/program.h"

constexpr size_t kSize = 16 * kPage;
char* base;

int main() {
  char* area = MapAnonymous(kSize + 2 * kPage, MAP_PRIVATE, PROT_NONE);
  base = area + kPage;
  MUST(mprotect(base, kSize, kReadWrite));
  UseAlternateStack(base, kSize);
  const auto handler = [](int signal) {
    const char* frame = static_cast<char*>(__builtin_frame_address(0));
    CHECK(frame > base && frame < base + kSize);
    stack_t current = {};
    MUST(sigaltstack(nullptr, &current));
    CHECK_EQ(current.ss_flags, SS_ONSTACK);
    Note("signal %d at depth %ld drew %lx", signal, base + kSize - frame, RandomNumber());
    if (signal == SIGALRM) raise(SIGUSR1);
    signals_seen.Add();
  };
  Handle(SIGALRM, handler, SA_ONSTACK);
  Handle(SIGUSR1, handler, SA_ONSTACK);
  ualarm(1000, 0);
  signals_seen.SpinUntil(2);
  Note("frames left %lx", Hash(base, kSize));
}
