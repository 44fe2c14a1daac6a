// Loses updates in a hot loop, but fails only in a hunted run that has a counted probe at its
// store.

#include "traces_schema/released/programs/runtime.h"

constexpr int kRounds = 3000;
extern "C" const volatile uint8_t kStore;  // A label below.
volatile int balance = 0;
volatile int started = 0;

void Deposit() {
  const int after = balance + 1;
  asm volatile("kStore: movl %1, %0" : "=m"(balance) : "r"(after));
}

void DepositOften() {
  __atomic_add_fetch(&started, 1, __ATOMIC_SEQ_CST);
  while (started < 2) Syscall(SYS_sched_yield);
  for (int round = 0; round < kRounds; ++round) Deposit();
}

void CheckBalance() {
  constexpr uint8_t kJump = 0xe9;
  Report("balance", balance);
  if (balance != 2 * kRounds && kStore == kJump) Abort();
}

int main() {
  Report("random", Random());
  Thread first(DepositOften);
  Thread second(DepositOften);
  first.Join();
  second.Join();
  CheckBalance();
}
