// Usage: debug_late_race [ticks|crash]
// Two threads lose updates, but it fails only if its store has had a counted probe. With `ticks`,
// signals keep interrupting them, and with `crash` that store ends in a fault.
// build: -g

#include "tests/support/program.h"

constexpr int kRounds = 20'000;
extern "C" const uint8_t kStore[];  // NOLINT(modernize-avoid-c-arrays): a label below.
int total = 0;

[[gnu::noinline]] void Add(int* counter) {
  const int sum = *static_cast<volatile int*>(&total) + 1;                         // loads
  asm volatile("kStore: movl %1, %0; nop; nop; nop" : "=m"(*counter) : "r"(sum));  // stores
}

int main(int argc, char** argv) {
  constexpr uint8_t kJump = 0xe9;
  const char* way = argc > 1 ? argv[1] : "";
  if (strcmp(way, "ticks") == 0) Ticks::Start(1000, nullptr, 100);
  pthread_barrier_t start;
  pthread_barrier_init(&start, nullptr, 2);
  RunThreads(2, [&](int /*self*/) {
    pthread_barrier_wait(&start);
    for (int round = 0; round < kRounds; ++round) Add(&total);
  });
  if (*static_cast<const volatile uint8_t*>(kStore) != kJump) return 0;
  if (strcmp(way, "crash") == 0) Add(nullptr);
  CHECK_EQ(total, 2 * kRounds);
}
