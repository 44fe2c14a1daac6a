// Unoptimised code keeps its state on the stack, below the stack pointer too.
// build: -O0
// events: interruption

#include "tests/support/program.h"

int Fibonacci(int n) { return n < 2 ? n : Fibonacci(n - 1) + Fibonacci(n - 2); }

int SumInRedZone(int limit) {
  int sum = 0;
  for (int i = 0; i < limit; ++i) sum += i;
  return sum;
}

int main() {
  Compete(10, [](int self) {
    if (self == 0) CHECK_EQ(Fibonacci(15), 610);
    if (self == 1) CHECK_EQ(SumInRedZone(2000), 1999000);
  });
}
