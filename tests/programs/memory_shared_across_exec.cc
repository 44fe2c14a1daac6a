// Two programs come to share memory only after both have started.

#include "tests/support/program.h"

constexpr int kDescriptor = 30;

int main(int argc, char** /*argv*/) {
  const int self = argc - 1;
  pid_t child = 0;
  if (self == 0) {
    MUST(dup2(MUST(memfd_create("shared", 0)), kDescriptor));
    MUST(ftruncate(kDescriptor, kPage));
    child = Fork([] { ExecSelf("child"); });
  }
  auto& stage = *reinterpret_cast<Atomic*>(MapFile(kDescriptor, kPage, MAP_SHARED));
  for (int next = self; next < 6; next += 2) {
    Note("stage %d after %ld turns", next, stage.SpinUntil(next));
    CHECK_EQ(stage.Add(), next);
  }
  if (self == 0) ExpectExit(child);
}
