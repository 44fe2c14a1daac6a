// A fault on one thread kills the others wherever they are.
// expect: signal SIGSEGV
// events: fault

#include "tests/support/program.h"

int main() {
  char* forbidden = MapAnonymous(kPage, MAP_PRIVATE, PROT_NONE);
  const Thread spinner(SpinForever);
  const Thread crasher([&] {
    Note("writing to %p", static_cast<void*>(forbidden));
    Poke(forbidden, 1);
  });
}
