// Two threads hand off often enough to be paused before their waits, and now and then one computes
// for longer than such a pause may last. There is no bug.

#include <linux/futex.h>

#include <atomic>

#include "tests/support/program.h"

std::atomic<int> turn;
std::atomic<int> visits;

int main() {
  constexpr int kRounds = 160;
  RunThreads(2, [](int self) {
    for (int round = 0; round < kRounds; ++round) {
      for (int seen = turn; seen % 2 != self; seen = turn)
        syscall(SYS_futex, &turn, FUTEX_WAIT_PRIVATE, seen, nullptr);
      ++visits;
      ++turn;
      syscall(SYS_futex, &turn, FUTEX_WAKE_PRIVATE, 1);
      ++visits;
      for (int step = 0; round % 16 == 15 && step < 8'000'000; ++step) asm volatile("");
    }
  });
  CHECK_EQ(visits.load(), 4 * kRounds);
}
