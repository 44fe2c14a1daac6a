// Preemption lands in the C library's allocator, string functions and sort.
// events: interruption

#include "tests/support/program.h"

int main() {
  uint64_t states[] = {RandomNumber(), RandomNumber()};
  Compete(12, [&](int self) {
    uint64_t& state = states[self];
    state = Mix(state, 1);
    const size_t size = 100 + (state >> 54);
    auto* text = static_cast<char*>(calloc(size + 1, 1));
    for (size_t i = 0; i < size; ++i) text[i] = static_cast<char>('a' + Mix(state, i) % 26);
    qsort(text, size, 1, [](const void* a, const void* b) { return memcmp(a, b, 1); });
    CHECK_EQ(strlen(text), size);
    CHECK(text[0] <= text[size - 1]);
    free(text);
  });
  Note("states %lx %lx", states[0], states[1]);
}
