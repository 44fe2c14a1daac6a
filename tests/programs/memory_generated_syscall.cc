// Generated code makes a syscall, and is then overwritten: no stale patch may survive or show.

#include "tests/support/program.h"

int main() {
  // mov eax, SYS_getpid; syscall; cmp rax, -4095; ret
  const char site[] = "\xb8\x27\x00\x00\x00\x0f\x05\x48\x3d\x01\xf0\xff\xff\xc3";
  char* code = MapAnonymous(kPage, MAP_PRIVATE, kReadWrite | PROT_EXEC);
  for (int round = 0; round < 3; ++round) {
    memcpy(code, site, sizeof site);
    for (int i = 0; i < 20; ++i) CHECK_EQ(CallGenerated(code), getpid());
    // A compiler may move its code, so it must read back what it wrote.
    char* moved = code + 100;
    memcpy(moved, code, sizeof site);
    CHECK_EQ(CallGenerated(moved), getpid());
    GenerateReturn(code, round);
    CHECK_EQ(CallGenerated(code), round);
  }
  Note("process %d", getpid());
}
