// A handler starts with clean floating-point state, and the interrupted code gets its own back,
// flags and red zone included.
// events: signal

#include <cfenv>

#include "tests/support/program.h"

int stop = 0;

int main() {
  fesetround(FE_UPWARD);
  Ticks::Start(10, [](greg_t* registers) {
    static int seen = 0;
    CHECK_EQ(fegetround(), FE_TONEAREST);
    fesetround(FE_DOWNWARD);
    asm volatile("pxor %%xmm7, %%xmm7" ::: "xmm7");
    Note("at %llx, flags %llx", registers[REG_RIP], registers[REG_EFL]);
    stop = ++seen >= 10;
  });
  uint64_t in_vector = 77;
  uint64_t in_red_zone = 0;
  bool carry = false;
  asm volatile(
      "movq %0, %%xmm7; movq %0, -128(%%rsp); stc\n"
      "1: mov %3, %%ecx; lea 1(%1), %1; jrcxz 1b\n"
      "movq %%xmm7, %0; movq -128(%%rsp), %1"
      : "+r"(in_vector), "+r"(in_red_zone), "=@ccc"(carry)
      : "m"(stop)
      : "rcx", "xmm7", "memory");
  CHECK(in_vector == 77 && in_red_zone == 77 && carry);
  CHECK_EQ(fegetround(), FE_UPWARD);
}
