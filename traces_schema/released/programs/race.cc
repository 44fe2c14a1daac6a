// Loses an update if a thread is preempted between a load and a store, as `hunt` arranges.

#include "traces_schema/released/programs/runtime.h"

volatile int balance = 0;

void Deposit() {
  const int before = balance;
  balance = before + 1;
}

void CheckBalance() {
  Report("balance", balance);
  if (balance != 2) Abort();
}

int main() {
  Report("random", Random());
  Thread first(Deposit);
  Thread second(Deposit);
  first.Join();
  second.Join();
  CheckBalance();
}
