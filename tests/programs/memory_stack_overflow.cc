// The stack overflows at the same depth in the replay, on the main thread and on another.
// expect: signal SIGSEGV
// events: fault

#include "tests/support/program.h"

Atomic depth;

[[gnu::noinline]] void Recurse() {
  char frame[1000];
  Poke(frame, 1);
  if (depth.Add() >= 0) Recurse();
  Peek(frame);
}

void Overflow() {
  UseAlternateStack(MapAnonymous(16 * kPage), 16 * kPage);
  const auto report = [](int, siginfo_t* info, void*) {
    CHECK(depth.get() > 100);
    Note("overflow at depth %ld, address %p", depth.get(), info->si_addr);
  };
  Handle(SIGSEGV, report, SA_ONSTACK | SA_RESETHAND);
  Recurse();
}

int main() {
  ExpectDeath(Fork([] { Thread(Overflow).Join(); }), SIGSEGV);
  const rlimit limit = {kMegabyte, kMegabyte};
  MUST(setrlimit(RLIMIT_STACK, &limit));
  Overflow();
}
