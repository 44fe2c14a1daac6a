// Reads more than --max-size allows, and prints nothing after that. It exits 1, unrecorded.

#include <fcntl.h>
#include <sys/mman.h>

#include "traces_schema/released/programs/runtime.h"

void ReadZeros() {
  constexpr int64_t kSize = 64 * kPage;
  char* bytes = Map(kSize, MAP_PRIVATE);
  const int64_t zeros = Syscall(SYS_open, "/dev/zero", O_RDONLY);
  for (int count = 0; count < 16; ++count) Require(Syscall(SYS_read, zeros, bytes, kSize) == kSize);
}

int main() {
  Report("random", Random());
  Report("process", Syscall(SYS_getpid));
  ReadZeros();
  return 1;
}
