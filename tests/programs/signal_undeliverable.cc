// The kernel kills with SIGSEGV when a fault is blocked or a signal frame cannot be written.

#include "tests/support/program.h"

int main() {
  char* forbidden = MapAnonymous(16 * kPage, MAP_PRIVATE, PROT_NONE);
  const pid_t blocked = Fork([&] {
    Handle(SIGSEGV, CountSignal);
    Mask(SIG_BLOCK, SIGSEGV);
    Peek(forbidden);
  });
  ExpectDeath(blocked, SIGSEGV);
  const pid_t no_room = Fork([&] {
    UseAlternateStack(forbidden, 16 * kPage);
    Handle(SIGUSR1, CountSignal, SA_ONSTACK);
    raise(SIGUSR1);
  });
  ExpectDeath(no_room, SIGSEGV);
  Note("%d and %d died", blocked, no_room);
}
