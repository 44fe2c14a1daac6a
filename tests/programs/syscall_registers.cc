// Hand-written call sites keep every register but rax, rcx and r11, and the flags. Some are
// awkward to patch: a branch lands right after the `syscall`, or two follow each other.

#include "tests/support/program.h"

int main() {
  const pid_t parent = getppid();
  for (int64_t round = 0; round < 50; ++round) {
    int64_t result = SYS_getppid;
    int64_t kept[4] = {round, round + 1, round + 2, round + 3};
    double vector = 1.5;
    bool carry = false;
    asm volatile("stc; syscall"
                 : "+a"(result), "+D"(kept[0]), "+S"(kept[1]), "+d"(kept[2]), "+b"(kept[3]),
                   "+x"(vector), "=@ccc"(carry)::"rcx", "r11");
    CHECK(result == parent && carry && vector == 1.5);
    for (int i = 0; i < 4; ++i) CHECK_EQ(kept[i], round + i);

    result = SYS_getppid;
    asm volatile("test $1, %1; jnz 1f; syscall; 1: inc %0; nop; nop; nop"
                 : "+a"(result)
                 : "d"(round)
                 : "rcx", "r11");
    CHECK_EQ(result, 1 + (round % 2 == 1 ? SYS_getppid : parent));

    // `sched_yield` returns 0, which makes the second call a `read` of descriptor -1.
    result = SYS_sched_yield;
    asm volatile("syscall; syscall" : "+a"(result) : "D"(-1) : "rcx", "r11");
    CHECK_EQ(result, -EBADF);
  }
  Note("parent %d", parent);
}
