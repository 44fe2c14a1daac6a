// glibc changes credentials by signalling every thread with a signal of its own.

#include "tests/support/program.h"

int main() {
  const Pipe finish;
  Atomic done;
  const Thread blocked([&] { finish.Await(); });
  const Thread busy([&] { Note("%ld turns", done.SpinUntil(1)); });
  for (int i = 0; i < 3; ++i) MUST(setuid(getuid()));
  done.set(1);
  finish.Post();
}
