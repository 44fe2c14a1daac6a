// `abort` runs the handler, and then kills the process all the same.
// expect: signal SIGABRT

#include "tests/support/program.h"

int main() {
  Handle(SIGABRT, [](int) { Note("handler drew %lx", RandomNumber()); });
  abort();
}
