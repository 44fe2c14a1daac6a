// Threads that wait for each other in each kind of spin loop, for long enough that the recorder
// learns the loop and has them give way in it. Signals come at any instruction meanwhile.

#include "tests/support/program.h"

constexpr int kHandOffs = 60;

// Each leaves the loop by another condition, which the recorder must judge as the CPU does.
#define SPIN_WHILE(condition)                                             \
  [](const int64_t* turn, int64_t own) {                                  \
    asm volatile("1: cmp %0, %1; j" condition " 1b; nopl 0(%%rax, %%rax)" \
                 :                                                        \
                 : "m"(*turn), "r"(own)                                   \
                 : "cc");                                                 \
  }

void SpinWithPause(const int64_t* turn, int64_t own) {
  for (int count = 0; __atomic_load_n(turn, __ATOMIC_SEQ_CST) != own; ++count) {
    if (count == INT32_MAX) sched_yield();
    __builtin_ia32_pause();
  }
}

// Its backward branch has the long encoding.
void SpinFarBack(const int64_t* turn, int64_t own) {
  asm volatile("1: jmp 2f; .fill 200, 1, 0x90; 2: cmp %0, %1; jne 1b"
               :
               : "m"(*turn), "r"(own)
               : "cc");
}

// Replay must take exactly as many turns, which the output then shows.
uint64_t turns_taken = 0;
void SpinAndCount(const int64_t* turn, int64_t own) {
  uint64_t count = 0;
  asm volatile("1: inc %0; cmp %1, %2; jne 1b; nopl 0(%%rax, %%rax)"
               : "+r"(count)
               : "m"(*turn), "r"(own)
               : "cc");
  turns_taken += count;
}

int main() {
  using Spin = void (*)(const int64_t*, int64_t);
  const Spin spins[] = {SPIN_WHILE("ne"), SPIN_WHILE("g"), SPIN_WHILE("a"),
                        SpinWithPause,    SpinFarBack,     SpinAndCount};
  Ticks::Start(12, nullptr, 4000);
  for (const Spin spin : spins) {
    int64_t turn = 0;
    RunThreads(2, [&](int self) {
      for (int64_t own = self; own < kHandOffs; own += 2) {
        spin(&turn, own);
        CHECK_EQ(__atomic_fetch_add(&turn, 1, __ATOMIC_SEQ_CST), own);
      }
    });
  }
  Note("%d is done after %lu turns", getpid(), turns_taken);
}
