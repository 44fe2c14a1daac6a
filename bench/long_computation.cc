// Usage: long_computation ROUNDS
// Computes with no syscall, and then crashes. reverse.py debugs it.

#include <array>
#include <cstdint>
#include <cstdlib>

volatile uint64_t early = 0;
volatile uint64_t halfway = 0;
std::array<uint64_t, 1 << 17> table;

uint64_t Mix(uint64_t state) {
  state ^= state << 13;
  state ^= state >> 7;
  return state ^ (state << 17);
}

int main(int argc, char** argv) {
  const uint64_t rounds = argc > 1 ? strtoull(argv[1], nullptr, 10) : 0;
  uint64_t state = 1;
  for (uint64_t round = 0; round < rounds; ++round) {
    state = Mix(state);
    table[state % table.size()] += round;
    if (round == 1000) early = state;
    if (round == rounds / 2) halfway = state;
  }
  __builtin_trap();
}
