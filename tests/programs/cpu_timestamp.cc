// `rdtsc` and `rdtscp`, in threads, a child and a new program.
// events: instruction

#include "tests/support/program.h"

void ReadCounters(int index) {
  const uint64_t first = __builtin_ia32_rdtsc();
  unsigned processor = 0;
  uint64_t last = 0;
  for (int i = 0; i < 10; ++i) last = __builtin_ia32_rdtscp(&processor);
  CHECK(last != first);
  Note("%d read %lu to %lu on %x", index, first, last, processor);
}

int main(int argc, char** /*argv*/) {
  RunThreads(2, ReadCounters);
  if (argc > 1) return 0;
  ExpectExit(Fork([] { ReadCounters(2); }));
  ExecSelf("again");
}
