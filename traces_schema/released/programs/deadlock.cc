// Two threads that each hold the lock that the other wants.

#include "traces_schema/released/programs/runtime.h"

Mutex left;
Mutex right;
volatile bool holds_right = false;

void LockRightThenLeft() {
  right.Lock();
  holds_right = true;
  left.Lock();
}

void LockLeftThenRight() {
  left.Lock();
  const Thread other(LockRightThenLeft);
  while (!holds_right) Sleep(1);
  Report("process", Syscall(SYS_getpid));
  right.Lock();
}

int main() {
  Report("random", Random());
  LockLeftThenRight();
}
