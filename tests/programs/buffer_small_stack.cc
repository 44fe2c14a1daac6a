// A syscall needs no stack, so the buffer may use neither the red zone nor what lies below it.

#include "tests/support/program.h"

int main() {
  char* area = MapRandomBytes(2 * kPage);
  MUST(mprotect(area, kPage, PROT_NONE));
  char* stack = area + kPage;
  const uint64_t before = Hash(stack, kPage);
  uint64_t number = 0;
  for (int round = 0; round < 20; ++round) {
    int64_t result = SYS_getrandom;
    char* pointer = stack + 128;
    asm volatile("xchg %1, %%rsp; syscall; cmp $-4095, %%rax; xchg %1, %%rsp"
                 : "+a"(result), "+b"(pointer)
                 : "D"(&number), "S"(sizeof number), "d"(0)
                 : "rcx", "r11", "memory");
    CHECK_EQ(result, sizeof number);
  }
  CHECK_EQ(Hash(stack, kPage), before);
  Note("drew %lx", number);
}
