// A thread may be preempted while it holds the lock that its rival spins on.
// events: interruption

#include "tests/support/program.h"

int main() {
  Atomic lock;
  Atomic owner;
  uint64_t history = 0;
  Compete(6, [&](int self) {
    while (lock.Exchange(1) != 0) __builtin_ia32_pause();
    owner.set(self);
    history = Mix(history, self);
    CHECK_EQ(owner.get(), self);
    lock.set(0);
    // Without time outside the lock, the rival might never find it free.
    for (int i = 0; i < 100; ++i) asm volatile("");
  });
  Note("history %lx", history);
}
