// Code is generated again and again at one address: in writable code, under W^X, and through a
// second view.

#include "tests/support/program.h"

template <typename Generate>
void Regenerate(char* code, Generate generate) {
  for (int round = 0; round < 5; ++round) {
    const auto value = static_cast<int32_t>(RandomNumber());
    generate(value);
    CHECK_EQ(CallGenerated(code), value);
    Note("returned %d", value);
  }
}

int main() {
  char* open_code = MapAnonymous(kPage, MAP_PRIVATE, kReadWrite | PROT_EXEC);
  Regenerate(open_code, [&](int32_t value) { GenerateReturn(open_code, value); });

  char* flipped = MapAnonymous(kPage);
  Regenerate(flipped, [&](int32_t value) {
    MUST(mprotect(flipped, kPage, kReadWrite));
    GenerateReturn(flipped, value);
    MUST(mprotect(flipped, kPage, PROT_READ | PROT_EXEC));
  });

  const int file = MUST(memfd_create("code", 0));
  MUST(ftruncate(file, kPage));
  char* writable = MapFile(file, kPage, MAP_SHARED);
  char* executable = MapFile(file, kPage, MAP_SHARED, PROT_READ | PROT_EXEC);
  Regenerate(executable, [&](int32_t value) { GenerateReturn(writable, value); });
}
