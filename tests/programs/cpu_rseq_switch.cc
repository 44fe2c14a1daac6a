// The kernel writes the rseq area again after each context switch. Allocators mark it to notice
// one.

#include <sys/rseq.h>

#include "tests/support/program.h"

constexpr uint32_t kMark = 1 << 30;

volatile uint32_t& CpuAtStart() {
  return reinterpret_cast<struct rseq*>(static_cast<char*>(__builtin_thread_pointer()) +
                                        __rseq_offset)
      ->cpu_id_start;
}

template <typename Switch>
void ExpectRewrite(Switch make_switch) {
  CpuAtStart() = kMark;
  make_switch();
  CHECK(CpuAtStart() != kMark);
}

int main() {
  Note("an area of %u bytes", __rseq_size);
  if (__rseq_size == 0) return 0;
  ExpectRewrite([] { usleep(20000); });
  Handle(SIGUSR1, [](int) { CHECK(CpuAtStart() != kMark); });
  ExpectRewrite([] { raise(SIGUSR1); });

  // The later reads are of a kind that the buffer makes.
  const Pipe go;
  const Pipe answer;
  const pid_t parent = getpid();
  const pid_t child = Fork([&] {
    for (int round = 0; round < 5; ++round) {
      go.Await();
      AwaitBlocked(parent);
      answer.Post();
    }
  });
  for (int round = 0; round < 5; ++round) {
    go.Post();
    ExpectRewrite([&] { answer.Await(); });
  }
  ExpectExit(child);
}
