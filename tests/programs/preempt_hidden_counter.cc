// Only a counter tells the turns of the loop apart, and neither a register nor an operand points to
// it where the thread stops. So many other pages change that the trace has only its page's hash.
// events: interruption

#include "tests/support/program.h"

int main() {
  char* heap = MapAnonymous(kMegabyte);
  int stage = 0;
  RunThreads(2, [&](int self) {
    uint64_t* counter = reinterpret_cast<uint64_t*>(heap + kMegabyte - 2 * kPage) + self;
    for (int next = self; next < 4; next += 2) {
      memset(heap, next + 1, kMegabyte / 2);
      asm volatile(
          "1: mov %0, %%rax; addq $1, (%%rax); mov $0, %%eax;"
          ".rept 20; cmpl $-1000, (%1); .endr;"
          "cmp %2, (%1); jne 1b" ::"m"(counter),
          "r"(&stage), "r"(next)
          : "rax", "memory");
      CHECK(*counter > 0);
      Note("stage %d at %lu", next, *counter);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
