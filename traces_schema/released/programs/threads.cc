// Named threads that wait for each other, on a lock and by spinning, so that only preemptions let
// it end. It aborts while one of them still runs.

#include <sys/prctl.h>

#include "traces_schema/released/programs/runtime.h"

constexpr int kRounds = 4;
volatile int turn = 0;
Mutex mutex;
uint64_t total_spins = 0;

// Counts through the thread pointer, in memory alone.
void TakeTurns(int parity) {
  for (int round = 0; round < kRounds; ++round) {
    while (turn % 2 != parity) asm volatile("incq %%fs:0" : : : "cc");
    turn = turn + 1;
  }
  uint64_t spins = 0;
  asm volatile("mov %%fs:0, %0" : "=r"(spins));
  mutex.Lock();
  total_spins += spins;
  mutex.Unlock();
}

void PlayEven() {
  Syscall(SYS_prctl, PR_SET_NAME, "even");
  TakeTurns(0);
}

void PlayOdd() {
  Syscall(SYS_prctl, PR_SET_NAME, "odd");
  TakeTurns(1);
}

void Idle() { Sleep(60'000); }

void GiveUp() {
  Report("spins", total_spins);
  Abort();
}

int main() {
  Report("random", Random());
  const Thread idle(Idle);
  mutex.Lock();
  Thread even(PlayEven);
  Thread odd(PlayOdd);
  while (turn < 2 * kRounds) Sleep(2);
  Report("turn", turn);
  mutex.Unlock();
  even.Join();
  odd.Join();
  GiveUp();
}
