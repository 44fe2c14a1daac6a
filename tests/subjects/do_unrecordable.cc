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
  } else {
    ShareWithOutsider(argv[2]);
  }
  return 3;
}
