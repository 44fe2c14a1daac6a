// A trapped `rdtsc` or `cpuid` raises SIGSEGV, which makes the kernel unblock that signal and reset
// its handler. The program must not notice.

#include <cpuid.h>

#include "tests/support/program.h"

void UseTrappedInstructions() {
  unsigned words[4];
  __cpuid(1, words[0], words[1], words[2], words[3]);
  Note("model %x at %llu", words[0], __builtin_ia32_rdtsc());
}

int main() {
  Handle(SIGSEGV, CountSignal);
  UseTrappedInstructions();
  Mask(SIG_BLOCK, SIGSEGV);
  UseTrappedInstructions();
  CHECK(IsBlocked(SIGSEGV));
  Thread(UseTrappedInstructions).Join();
  Mask(SIG_UNBLOCK, SIGSEGV);
  CHECK_EQ(signals_seen.get(), 0);
  raise(SIGSEGV);
  CHECK_EQ(signals_seen.get(), 1);

  // Here it is the kernel that blocks the signal, for the length of its handler.
  Handle(SIGSEGV, [](int) {
    UseTrappedInstructions();
    CHECK(IsBlocked(SIGSEGV));
    signals_seen.Add();
  });
  raise(SIGSEGV);
  raise(SIGSEGV);
  CHECK_EQ(signals_seen.get(), 3);

  Handle(SIGSEGV, SIG_IGN);
  UseTrappedInstructions();
  raise(SIGSEGV);
  CHECK(signal(SIGSEGV, SIG_DFL) == SIG_IGN);
}
