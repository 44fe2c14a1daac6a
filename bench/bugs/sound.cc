// Correct programs, which no schedule may fail.

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <barrier>
#include <chrono>
#include <condition_variable>
#include <csignal>
#include <future>
#include <memory>
#include <mutex>
#include <stdexcept>

#include "bench/bugs/cases.h"

using namespace std::chrono_literals;

CASE(Sound, Counters) {
  std::mutex mutex;
  std::atomic_flag spin_lock;
  std::atomic<int> atomic = 0;
  int locked = 0;
  int spun = 0;
  Many(4, [&](int /*index*/) {
    for (int round = 0; round < 25; ++round) {
      ++atomic;
      while (spin_lock.test_and_set()) {
      }
      ++spun;
      spin_lock.clear();
      const std::lock_guard lock(mutex);
      ++locked;
    }
  });
  REQUIRE(atomic == 100 && locked == 100 && spun == 100);
}

CASE(Sound, TakesTurns) {
  std::mutex mutex;
  std::condition_variable changed;
  std::barrier barrier(3);
  int turn = 0;
  Many(3, [&](int index) {
    barrier.arrive_and_wait();
    for (int round = 0; round < 3; ++round) {
      std::unique_lock lock(mutex);
      REQUIRE(changed.wait_for(lock, 5s, [&] { return turn % 3 == index; }));
      ++turn;
      changed.notify_all();
    }
  });
}

CASE(Sound, PollsWithADeadline) {
  auto failure = std::async(std::launch::async, [shared = std::make_shared<int>(1)] {
    throw std::runtime_error(std::to_string(*shared));
  });
  const auto deadline = std::chrono::steady_clock::now() + 3s;
  while (failure.wait_for(0s) != std::future_status::ready) {
    REQUIRE(std::chrono::steady_clock::now() < deadline);
    std::this_thread::sleep_for(1ms);
  }
}

// Every thread is waiting with no timeout, and yet it is no deadlock.
CASE(Sound, WaitsForATimer) {
  static std::atomic<int> has_rung = 0;
  std::signal(SIGALRM, [](int) {
    has_rung = 1;
    has_rung.notify_all();
  });
  ualarm(60'000, 0);
  Together([] { has_rung.wait(0); });
}

CASE(Sound, ForksAmongThreads) {
  std::atomic<int> sum = 0;
  Many(2, [&](int index) {
    const pid_t child = fork();
    if (child == 0) _exit(index + 1);
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child);
    sum += WEXITSTATUS(status);
  });
  REQUIRE(sum == 3);
}
