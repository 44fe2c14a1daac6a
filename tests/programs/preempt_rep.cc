// Nearly all the time goes to `rep` instructions, which can stop part-way.
// events: interruption

#include "tests/support/program.h"

constexpr size_t kSize = 256 << 10;

int main() {
  char* areas[] = {MapAnonymous(2 * kSize), MapAnonymous(2 * kSize)};
  uint8_t fill[2] = {};
  Compete(8, [&](int self) {
    char* from = areas[self];
    char* to = from;
    size_t count = kSize;
    asm volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(++fill[self]) : "memory");
    count = kSize;
    asm volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(count)::"memory");
    to = areas[self];
    count = kSize / 16;
    asm volatile("repe cmpsb" : "+D"(to), "+S"(from), "+c"(count)::"memory");
    CHECK_EQ(count, 0);
  });
}
