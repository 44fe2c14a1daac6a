// An exception unwinds on a thread, and an uncaught one aborts.
// expect: signal SIGABRT

#include "tests/support/program.h"

struct Failure {
  uint64_t number;
};

[[gnu::noinline]] void Throw(uint64_t number) { throw Failure{number}; }

int main() {
  RunThreads(2, [](int) {
    const uint64_t number = RandomNumber();
    try {
      Throw(number);
    } catch (const Failure& failure) {
      CHECK_EQ(failure.number, number);
      Note("caught %lx", number);
    }
  });
  Throw(0);
}
