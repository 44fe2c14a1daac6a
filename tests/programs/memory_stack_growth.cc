// The stack grows when the program touches it, when a syscall writes to it, and for a signal frame.
// build: -fno-stack-clash-protection

#include "tests/support/program.h"

[[gnu::noinline]] void Descend(int levels, void (*at_bottom)()) {
  char frame[8192];
  Poke(frame, static_cast<char>(levels));
  levels > 0 ? Descend(levels - 1, at_bottom) : at_bottom();
  CHECK_EQ(Peek(frame), static_cast<char>(levels));
}

void LetKernelTouchFirst() {
  char* untouched = static_cast<char*>(__builtin_frame_address(0)) - 60000;
  CHECK_EQ(getrandom(untouched, 16, 0), 16);
  Note("drew %lx", Hash(untouched, 16));
}

int main() {
  Handle(SIGUSR1, CountSignal);
  Descend(100, [] { Note("bottom at %p", __builtin_frame_address(0)); });
  Descend(200, LetKernelTouchFirst);
  Descend(300, [] { raise(SIGUSR1); });
  CHECK_EQ(signals_seen.get(), 1);
  ExpectExit(Fork([] { Descend(400, LetKernelTouchFirst); }));
}
