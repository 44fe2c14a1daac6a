// The loop is generated code, rewritten in place with another shape between preemptions.
// events: interruption

#include "tests/support/program.h"

int main() {
  int stage = 0;
  RunThreads(2, [&](int self) {
    char* code = MapAnonymous(kPage, MAP_PRIVATE, kReadWrite | PROT_EXEC);
    // xor eax, eax; 1: add eax, 1; cmp [rdi], esi; jne 1b; ret
    const char loop[] = "\x31\xc0\x05\x01\x00\x00\x00\x39\x37\x75\xf7\xc3";
    for (int next = self; next < 10; next += 2) {
      memset(code, 0x90, next);
      memcpy(code + next, loop, sizeof loop);
      Note("stage %d after %u turns", next, CallGenerated(code, &stage, next));
      CHECK_EQ(memcmp(code + next, loop, sizeof loop), 0);
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
}
