// Threads poll for their turn under a spin lock. Each loop's only long instruction is one that
// holds the lock, and a thread that is always preempted there shuts the others out for ever.
// events: interruption

#include "tests/support/program.h"

namespace {

constexpr int kThreads = 3;
constexpr int kTurns = 6;

struct Shared {
  uint32_t lock = 0;
  uint32_t turn = 0;
};

// With no `stride`, polls are not counted, and so change nothing.
void TakeTurn(Shared& shared, uint32_t turn, uint64_t stride) {
  uint64_t polls = 0;
  asm volatile(R"(
    1: mov %%edi, %%eax
       xchg %%eax, (%%rsi)
       test %%eax, %%eax
       jnz 1b
       .byte 0x0f, 0x1f, 0x44, 0, 0
       add %%rcx, (%%rbx)
       cmp %%edx, 4(%%rsi)
       je 2f
       mov %%eax, (%%rsi)
       jmp 1b
    2: incl 4(%%rsi)
       mov %%eax, (%%rsi))"
               :
               : "S"(&shared), "D"(1), "d"(turn), "b"(&polls), "c"(stride)
               : "rax", "cc", "memory");
  Note("turn %u after %lu polls", turn, polls);
}

}  // namespace

int main() {
  for (uint64_t stride = 0; stride < 2; ++stride) {
    Shared shared;
    RunThreads(kThreads, [&](int first) {
      for (int turn = first; turn < kTurns; turn += kThreads) TakeTurn(shared, turn, stride);
    });
    CHECK(shared.turn == kTurns);
  }
}
