// A patched call site is unmapped, and other code appears at its address.

#include "tests/support/program.h"

int main() {
  // mov eax, NUMBER; syscall; cmp rax, -4095; ret
  char site[] = "\xb8....\x0f\x05\x48\x3d\x01\xf0\xff\xff\xc3";
  char* code = MapAnonymous(kPage);
  const int numbers[] = {SYS_getpid, SYS_getppid, SYS_getuid};
  for (const int number : numbers) {
    memcpy(site + 1, &number, sizeof number);
    const int file = MUST(memfd_create("code", 0));
    CHECK_EQ(write(file, site, sizeof site), sizeof site);
    MUST(mmap(code, kPage, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FIXED, file, 0));
    for (int i = 0; i < 20; ++i) CHECK_EQ(CallGenerated(code), syscall(number));
    // This drops a private page, and any patch with it.
    MUST(madvise(code, kPage, MADV_DONTNEED));
    for (int i = 0; i < 20; ++i) CHECK_EQ(CallGenerated(code), syscall(number));
    Note("call %d gives %d", number, CallGenerated(code));
  }
}
