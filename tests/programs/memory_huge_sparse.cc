// Terabytes that are mapped but never touched cost nothing, not even at a preemption.

#include "tests/support/program.h"

int main() {
  constexpr size_t kSize = size_t{2} << 40;
  const int file = CreateFile("sparse", "start", kSize);
  const auto map = [&](int flags, int descriptor) {
    return static_cast<char*>(
        MUST(mmap(nullptr, kSize, PROT_READ | PROT_WRITE, flags | MAP_NORESERVE, descriptor, 0)));
  };
  char* shared = map(MAP_SHARED, file);
  char* anonymous = map(MAP_PRIVATE | MAP_ANONYMOUS, -1);
  Compete(4, [&](int self) {
    ++shared[kSize / 2 + self];
    ++anonymous[kSize - 1 - self];
  });
  Note("%s %d %d", shared, shared[kSize / 2], anonymous[kSize - 1]);
}
