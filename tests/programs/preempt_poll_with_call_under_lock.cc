// Threads poll for their turn under a lock, and make a syscall while they hold it. If they were
// only ever switched at syscalls, the others would never find the lock free.

#include <poll.h>

#include "tests/support/program.h"

namespace {

void ReadClock() {
  timespec now{};
  CHECK_EQ(clock_gettime(CLOCK_MONOTONIC, &now), 0);
}

void PollNothing() { CHECK_EQ(poll(nullptr, 0, 0), 0); }

template <typename Lock, typename Unlock>
void TakeTurns(const char* name, void (*call)(), const Lock& lock, const Unlock& unlock) {
  constexpr int kTurns = 3;
  int turn = 0;
  RunThreads(2, [&](int self) {
    int polls = 0;
    for (int own = self; own < kTurns; ++polls) {
      lock();
      // Or the trace would have millions of calls, which take minutes to list.
      for (int step = 0; step < 10'000; ++step) asm volatile("");
      call();
      if (turn == own) {
        ++turn;
        own += 2;
      }
      unlock();
    }
    Note("%s: thread %d polled %d times", name, self, polls);
  });
  CHECK_EQ(turn, kTurns);
}

}  // namespace

int main() {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  const auto unlock = [&] { pthread_mutex_unlock(&mutex); };
  TakeTurns(
      "mutex", ReadClock, [&] { pthread_mutex_lock(&mutex); }, unlock);
  TakeTurns(
      "attempts", PollNothing,
      [&] {
        while (pthread_mutex_trylock(&mutex) != 0) sched_yield();
      },
      unlock);
  Atomic is_locked;
  TakeTurns(
      "spin lock", ReadClock,
      [&] {
        while (is_locked.Exchange(1) != 0) __builtin_ia32_pause();
      },
      [&] { is_locked.set(0); });
}
