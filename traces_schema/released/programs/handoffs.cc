// What the buffer does with no stop: it switches between threads that hand off, counts the turns
// of a spin, and reads the clocks.

#include <linux/futex.h>
#include <time.h>

#include "traces_schema/released/programs/runtime.h"

constexpr int kWaits = 200;
constexpr int kSpins = 60;
volatile int turn = 0;
uint64_t sum_of_times = 0;

void ReadClocks() {
  uint32_t low = 0;
  uint32_t high = 0;
  asm volatile("rdtsc" : "=a"(low), "=d"(high));
  timespec now{};
  Syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
  sum_of_times += low + now.tv_nsec;
}

void TakeTurns(int parity) {
  for (int round = 0; round < kWaits; ++round) {
    for (int seen = turn; seen % 2 != parity; seen = turn)
      Syscall(SYS_futex, &turn, FUTEX_WAIT_PRIVATE, seen, nullptr);
    ReadClocks();
    turn = turn + 1;
    Syscall(SYS_futex, &turn, FUTEX_WAKE_PRIVATE, 1);
  }
  Syscall(SYS_futex, &turn, FUTEX_WAKE_PRIVATE, 1);
  for (int round = 0; round < kSpins; ++round) {
    while (turn % 2 != parity) asm volatile("pause");
    turn = turn + 1;
  }
}

void GiveUp() {
  Report("times", sum_of_times);
  Abort();
}

int main() {
  Report("random", Random());
  Thread even([] { TakeTurns(0); });
  Thread odd([] { TakeTurns(1); });
  even.Join();
  odd.Join();
  GiveUp();
}
