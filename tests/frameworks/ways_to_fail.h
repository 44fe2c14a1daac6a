#pragma once

#include <cstdio>
#include <stdexcept>

struct Fixture {
  int member = 1;
};

// More than stdio's buffer holds.
inline void Chatter() {
  for (int line = 0; line < 300; ++line) printf("line %d of the test's own\n", line);
}

inline void Throw() {
  throw std::runtime_error("thrown");  // throw
}

inline void Crash() {
  volatile int* volatile nowhere = nullptr;
  *nowhere = 1;  // crash
}
