// The program may use the GS base for itself.

#include <asm/prctl.h>

#include "tests/support/program.h"

int main() {
  RunThreads(2, [](int) {
    const uint64_t own = RandomNumber();
    MUST(syscall(SYS_arch_prctl, ARCH_SET_GS, &own));
    for (int i = 0; i < 10; ++i) {
      RandomNumber();
      sched_yield();
      uint64_t seen = 0;
      asm volatile("mov %%gs:0, %0" : "=r"(seen)::"memory");
      CHECK_EQ(seen, own);
    }
    const uint64_t* base = nullptr;
    MUST(syscall(SYS_arch_prctl, ARCH_GET_GS, &base));
    CHECK(base == &own);
    Note("own %lx", own);
  });
}
