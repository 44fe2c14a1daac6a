// A handler can unwind through the signal frame to the caller, wherever the signal lands, and sees
// only code that the loader knows.

#include <dlfcn.h>
#include <execinfo.h>

#include "tests/support/program.h"

void* return_to_main;

void Unwind(greg_t* /*registers*/) {
  void* frames[32];
  const int count = backtrace(frames, 32);
  bool reached_main = false;
  for (int i = 0; i < count; ++i) {
    Dl_info place;
    CHECK(dladdr(frames[i], &place) != 0);
    reached_main |= frames[i] == return_to_main;
  }
  CHECK(reached_main);
  Note("%d frames, hash %lx", count, Hash(frames, count * sizeof(void*)));
}

[[gnu::noinline]] void Work() {
  return_to_main = __builtin_return_address(0);
  Ticks::Start(20, Unwind);
  // glibc's getrandom() may be in the vDSO, where not every instruction can be unwound.
  for (char byte = 0; Ticks::running();) syscall(SYS_getrandom, &byte, 1, 0);
  Mask(SIG_BLOCK, SIGALRM);
}

int main() {
  // The first call loads the unwinder, which is not safe in a handler.
  void* frame = nullptr;
  backtrace(&frame, 1);
  Work();
}
