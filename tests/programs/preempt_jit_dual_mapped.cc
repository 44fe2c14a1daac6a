// The preempted loop is in shared memory, where a patch would show through the other view.
// events: interruption

#include "tests/support/program.h"

int main() {
  const int file = MUST(memfd_create("code", 0));
  MUST(ftruncate(file, kPage));
  char* writable = MapFile(file, kPage, MAP_SHARED);
  char* executable = MapFile(file, kPage, MAP_SHARED, PROT_READ | PROT_EXEC);
  // xor eax, eax; 1: add eax, 1; cmp [rdi], esi; jne 1b; ret
  const char loop[] = "\x31\xc0\x05\x01\x00\x00\x00\x39\x37\x75\xf7\xc3";
  memcpy(writable, loop, sizeof loop);
  int stage = 0;
  RunThreads(2, [&](int self) {
    for (int next = self; next < 8; next += 2) {
      Note("stage %d after %u turns", next, CallGenerated(executable, &stage, next));
      __atomic_fetch_add(&stage, 1, __ATOMIC_SEQ_CST);
    }
  });
  CHECK_EQ(memcmp(writable, loop, sizeof loop), 0);
}
