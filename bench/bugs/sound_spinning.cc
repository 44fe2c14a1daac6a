// Correct programs whose threads wait without blocking, which an unfair schedule would hang.

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>

#include "bench/bugs/cases.h"

CASE(Sound, TicketLock) {
  std::atomic<int> next = 0;
  std::atomic<int> serving = 0;
  int count = 0;
  Many(6, [&](int /*index*/) {
    for (int round = 0; round < 3; ++round) {
      const int ticket = next++;
      while (serving != ticket) __builtin_ia32_pause();
      ++count;
      ++serving;
    }
  });
  REQUIRE(count == 18);
}

CASE(Sound, ManyOnOneSpinLock) {
  std::atomic<bool> is_locked = false;
  int count = 0;
  Many(16, [&](int /*index*/) {
    for (bool expected = false; !is_locked.compare_exchange_weak(expected, true);) expected = false;
    ++count;
    is_locked = false;
  });
  REQUIRE(count == 16);
}

CASE(Sound, PollsUnderAMutex) {
  std::mutex mutex;
  int turn = 0;
  Many(4, [&](int index) {
    for (bool is_done = false; !is_done;) {
      const std::unique_lock lock(mutex, std::try_to_lock);
      is_done = lock && turn == index;
      if (is_done) ++turn;
    }
  });
  REQUIRE(turn == 4);
}

CASE(Sound, WaitsInFourWays) {
  std::array<int, 2> ends{};
  REQUIRE(pipe2(ends.data(), O_NONBLOCK) == 0);
  std::atomic<int> stage = 0;
  std::atomic<long> spins = 0;
  Together(
      [&] {
        while (stage != 3) ++spins;
      },
      [&] {
        while (stage != 2) std::this_thread::yield();
        ++stage;
      },
      [&] {
        const auto start = std::chrono::steady_clock::now();
        while (stage != 1) REQUIRE(std::chrono::steady_clock::now() >= start);
        ++stage;
      },
      [&] {
        for (char byte = 0; read(ends[0], &byte, 1) != 1;) {
        }
        ++stage;
      },
      [&] { REQUIRE(write(ends[1], "x", 1) == 1); });
  REQUIRE(stage == 3);
}
