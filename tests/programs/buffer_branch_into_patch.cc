// A hot branch skips a syscall, and lands inside the jump that diverts it into the buffer.

#include "tests/support/program.h"

[[gnu::noinline]] int64_t MaybeGetpid(bool wanted) {
  int64_t result = SYS_getpid;
  asm volatile("test %1, %1; jz 1f; syscall; 1: add $1000, %0"
               : "+a"(result)
               : "d"(static_cast<int>(wanted))
               : "rcx", "r11");
  return result - 1000;
}

int main() {
  for (int round = 0; round < 3; ++round) {
    for (int call = 0; call < 4; ++call) CHECK_EQ(MaybeGetpid(true), getpid());
    // At a trap each, these would take minutes.
    for (int call = 0; call < 5'000'000; ++call) CHECK_EQ(MaybeGetpid(false), SYS_getpid);
  }
  Note("process %d", getpid());
}
