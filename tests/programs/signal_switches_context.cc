// A timer handler switches between user-level threads, as a green-thread library does.

#include <ucontext.h>

#include "tests/support/program.h"

ucontext_t contexts[2];
int current = 0;
Atomic work[2];

void Switch(int /*signal*/) {
  if (signals_seen.Add() < 9) ualarm(1500, 0);
  current ^= 1;
  MUST(swapcontext(&contexts[current ^ 1], &contexts[current]));
}

int main() {
  MUST(getcontext(&contexts[1]));
  contexts[1].uc_stack = {.ss_sp = MapAnonymous(kMegabyte), .ss_flags = 0, .ss_size = kMegabyte};
  // `swapcontext` unblocks before it changes stack, so the new context unblocks for itself.
  contexts[1].uc_sigmask = SetOf(SIGALRM);
  const auto second = [] {
    Mask(SIG_UNBLOCK, SIGALRM);
    while (true) work[1].Add(static_cast<int64_t>(RandomNumber() % 2));
  };
  makecontext(&contexts[1], second, 0);
  Handle(SIGALRM, Switch);
  ualarm(1500, 0);
  while (signals_seen.get() < 10) work[0].Add();
  CHECK_EQ(current, 0);
  Note("work %ld and %ld", work[0].get(), work[1].get());
}
