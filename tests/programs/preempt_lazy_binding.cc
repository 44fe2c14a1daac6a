// The loader's resolver spills all vector state to the stack, where later points will see it.
// build: -fno-builtin -Wl,-z,lazy
// events: interruption

#include "tests/support/program.h"

int main() {
  // With this variable the loader resolves the symbol again at every call.
  if (getenv("LD_BIND_NOT") == nullptr) {
    MUST(setenv("LD_BIND_NOT", "1", 1));
    ExecSelf("again");
  }
  Compete(12, [](int self) {
    char text[32];
    snprintf(text, sizeof text, "%f", self + 0.5);
    CHECK(strtod(text, nullptr) == self + 0.5);
  });
}
