// The kernel writes the CPU number into a registered rseq area whenever it likes.

#include <sys/rseq.h>

#include "tests/support/program.h"

int main() {
  Compete(6, [](int) { CHECK(sched_getcpu() >= 0); });
  Note("on cpu %d, area of %u bytes", sched_getcpu(), __rseq_size);

  // glibc has taken this thread's one registration, unless it was refused.
  static struct rseq own = {};
  const int64_t result = syscall(SYS_rseq, &own, sizeof own, 0, RSEQ_SIG);
  CHECK(result == 0 || errno == EINVAL || errno == EBUSY || errno == ENOSYS);
  usleep(1000);
  Note("registration %ld, cpu %d", result, static_cast<int>(own.cpu_id));
}
