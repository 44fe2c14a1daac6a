// Clocks that are read in a tight loop need no stop. They keep every other register, never go back,
// and survive signals and preemptions at any instruction, and later the arrival of generated code.

#include "tests/support/program.h"

uint64_t ReadTimestamp(uint64_t kept) {
  register uint64_t in_r11 asm("r11") = ~kept;
  uint64_t in_rcx = kept;
  uint64_t low = 0;
  uint64_t high = 0;
  bool has_carry = false;
  asm volatile("stc; rdtsc; nopl (%%rax)"
               : "=a"(low), "=d"(high), "+c"(in_rcx), "+r"(in_r11), "=@ccc"(has_carry));
  CHECK(in_rcx == kept && in_r11 == ~kept && has_carry && low >> 32 == 0);
  return high << 32 | low;
}

uint64_t ReadTimestampAndCore() {
  unsigned core = ~0U;
  return __builtin_ia32_rdtscp(&core) + core;
}

uint64_t ReadClocks(int least_turns, bool (*goes_on)()) {
  uint64_t sum = 0;
  int64_t latest = 0;
  for (int turn = 0; turn < least_turns || (turn < 1500 && goes_on()); ++turn) {
    timespec time;
    MUST(clock_gettime(CLOCK_MONOTONIC, &time));
    const int64_t now = time.tv_sec * 1000000000 + time.tv_nsec;
    CHECK(now >= latest);
    latest = now;
    timeval day;
    MUST(gettimeofday(&day, nullptr));
    sum = sum * 31 + ReadTimestamp(sum) + ReadTimestampAndCore() + now + day.tv_usec;
  }
  return sum;
}

int main() {
  Ticks::Start(
      8, [](greg_t* /*registers*/) { ReadTimestamp(1); }, 200);
  RunThreads(2, [](int self) { Note("%d: %lx", self, ReadClocks(200, Ticks::running)); });
  CHECK(mmap(nullptr, 4096, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
        MAP_FAILED);
  Note("%lx", ReadClocks(20, [] { return false; }));
}
