// Usage: do_unrecordable WAY [FILE]
// Does one thing that cannot be recorded, and exits 3.

#include "tests/support/program.h"

void ShareWithOutsider(const char* path) {
  const int file = MUST(open(path, O_RDWR | O_CREAT, 0600));
  MUST(ftruncate(file, kPage));
  const auto* flag = static_cast<volatile char*>(
      MUST(mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)));
  Note("mapped");
  while (*flag == 0) usleep(1000);
}

int main(int /*argc*/, char** argv) {
  if (strcmp(argv[1], "io_uring") == 0) {
    char parameters[120] = {};
    Note("ring %ld", syscall(SYS_io_uring_setup, 1, parameters));
  } else if (strcmp(argv[1], "int80") == 0) {
    int result = 20;  // The 32-bit getpid.
    asm volatile("int $0x80" : "+a"(result) : : "r8", "r9", "r10", "r11");
    CHECK_EQ(result, getpid());
  } else if (strcmp(argv[1], "segment") == 0) {
    char table[64];
    Note("table of %ld bytes", syscall(SYS_modify_ldt, 0, table, sizeof table));
  } else if (strcmp(argv[1], "generate") == 0) {
    // It need not run, and the CPU need not have it.
    constexpr char kRandomAndReturn[] = "\x48\x0f\xc7\xf0\xc3";
    const bool is_writable = strcmp(argv[2], "writable") == 0;
    char* code = MapAnonymous(kPage, MAP_PRIVATE, kReadWrite | (is_writable ? PROT_EXEC : 0));
    memcpy(code + 100, kRandomAndReturn, sizeof kRandomAndReturn);
    if (!is_writable) {
      MUST(mprotect(code, kPage, PROT_READ | PROT_EXEC));
      MUST(munmap(code, kPage));
    }
  } else if (strcmp(argv[1], "strict") == 0) {
    ExpectDeath(Fork([] {
                  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) != 0) raise(SIGKILL);
                  getppid();
                }),
                SIGKILL);
  } else if (strcmp(argv[1], "replace") == 0) {
    void* wanted = reinterpret_cast<void*>(0x7f000000);
    memset(MUST(mmap(wanted, 8 * kMegabyte, kReadWrite, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
                     0)),
           0xff, 8 * kMegabyte);
    Note("replaced at %ld", time(nullptr));
  } else {
    ShareWithOutsider(argv[2]);
  }
  return 3;
}
