// Bad pointers give EFAULT rather than a crash in the buffer, and a buffer that ends exactly where
// its mapping does is fine.

#include "tests/support/program.h"

int main() {
  char* page = MapAnonymous(2 * kPage);
  char* end = page + kPage;
  MUST(mprotect(end, kPage, PROT_NONE));
  char* read_only = MapAnonymous(kPage, MAP_PRIVATE, PROT_READ);
  const int file = CreateFile("file", "0123456789");
  const Pipe pipe;
  pipe.Post();
  const Thread rival([] { usleep(20000); });
  for (int round = 0; round < 3; ++round) {
    CHECK_FAILS(syscall(SYS_pread64, file, end, 4, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_pread64, file, nullptr, 4, 0), EFAULT);
    CHECK_FAILS(pread(file, read_only, 4, 0), EFAULT);
    CHECK_FAILS(read(pipe.reader(), read_only, 1), EFAULT);
    CHECK_FAILS(write(file, end, 4), EFAULT);
    CHECK_FAILS(open(end, O_RDONLY), EFAULT);
    CHECK_FAILS(syscall(SYS_fstat, file, end - 8), EFAULT);
    CHECK_FAILS(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, end), EFAULT);
    CHECK_FAILS(syscall(SYS_readv, file, end, 1), EFAULT);
    CHECK_FAILS(syscall(SYS_poll, end, 1, 0), EFAULT);
    CHECK_FAILS(syscall(SYS_nanosleep, end, nullptr), EFAULT);
    CHECK_FAILS(syscall(SYS_rt_sigprocmask, SIG_BLOCK, end, nullptr, 8), EFAULT);
    CHECK_FAILS(syscall(SYS_rt_sigaction, SIGUSR1, end, nullptr, 8), EFAULT);
    CHECK_FAILS(syscall(SYS_execve, end, end, end), EFAULT);
    CHECK_EQ(syscall(SYS_pread64, file, end - 10, 1000, 0), 10);
    CHECK_TEXT(end - 10, "0123456789");
  }
  // The failed reads consumed nothing.
  pipe.Await();
  Note("page %p", static_cast<void*>(page));
}
