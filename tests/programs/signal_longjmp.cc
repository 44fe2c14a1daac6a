// Handlers leave by `siglongjmp` and never return: from a fault, a blocked call and a hot loop.

#include <setjmp.h>

#include "tests/support/program.h"

sigjmp_buf escape;

template <typename Body>
void EscapeFrom(int signal, Body body) {
  Handle(signal, [](int number) { siglongjmp(escape, number); });
  const int number = sigsetjmp(escape, 1);
  if (number == 0) body();
  CHECK_EQ(number, signal);
  CHECK(!IsBlocked(signal));
  Note("escaped from %d, then drew %lx", signal, RandomNumber());
}

int main() {
  const Pipe silent;
  for (int round = 0; round < 5; ++round) {
    EscapeFrom(SIGSEGV, [] { Peek(MapAnonymous(kPage, MAP_PRIVATE, PROT_NONE)); });
    EscapeFrom(SIGALRM, [&] {
      ualarm(1000, 0);
      silent.Await();
    });
    EscapeFrom(SIGALRM, [] {
      ualarm(1000, 0);
      while (true) RandomNumber();
    });
  }
}
