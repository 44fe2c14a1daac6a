// Faults that show often on two cores, and that a plain recording must not hide.

#include <array>
#include <atomic>
#include <barrier>
#include <mutex>

#include "bench/bugs/cases.h"

void AddUp(volatile int& count, int times) {
  for (int round = 0; round < times; ++round) count = count + 1;
}

CASE(Frequent, MillionIncrements) {
  volatile int count = 0;
  Many(2, [&](int /*index*/) { AddUp(count, 1'000'000); });
  REQUIRE(count == 2'000'000);
}

CASE(Frequent, IncrementsInOneInstruction) {
  int count = 0;
  Many(2, [&](int /*index*/) {
    for (int round = 0; round < 1'000'000; ++round) asm volatile("incl %0" : "+m"(count));
  });
  REQUIRE(count == 2'000'000);
}

CASE(Frequent, BrieflyAfterASpin) {
  volatile int count = 0;
  std::atomic<int> arrived = 0;
  Many(2, [&](int /*index*/) {
    for (++arrived; arrived < 2;) {
    }
    AddUp(count, 1000);
  });
  REQUIRE(count == 2000);
}

CASE(Frequent, BrieflyAfterABarrier) {
  volatile int count = 0;
  std::barrier barrier(4);
  Many(4, [&](int /*index*/) {
    barrier.arrive_and_wait();
    AddUp(count, 20'000);
  });
  REQUIRE(count == 80'000);
}

CASE(Frequent, CheckThenActInALoop) {
  std::mutex mutex;
  int left = 50'000;
  Many(2, [&](int /*index*/) {
    for (int round = 0; round < 25'000; ++round) {
      mutex.lock();
      const int seen = left;
      mutex.unlock();
      const std::lock_guard lock(mutex);
      left = seen - 1;
    }
  });
  REQUIRE(left == 0);
}

CASE(Frequent, StartInOrder) {
  std::atomic<int> next = 0;
  Many(4, [&](int index) { REQUIRE(next++ == index); });
}
