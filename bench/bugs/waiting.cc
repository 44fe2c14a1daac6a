// Threads that end up waiting for ever.

#include <array>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>

#include "bench/bugs/cases.h"

CASE(Bug, FlagSetWithoutTheLock) {
  std::mutex mutex;
  std::condition_variable changed;
  std::atomic<bool> must_stop = false;
  Together(
      [&] {
        std::unique_lock lock(mutex);
        changed.wait(lock, [&] { return must_stop.load(); });  // waits
      },
      [&] {
        must_stop = true;
        changed.notify_one();
      });
}

CASE(Bug, IfInPlaceOfWhile) {
  std::mutex mutex;
  std::condition_variable filled;
  int items = 0;
  Many(3, [&](int index) {
    for (int round = 0; round < (index == 2 ? 2 : 1); ++round) {
      std::unique_lock lock(mutex);
      if (index == 2) {
        ++items;
        filled.notify_one();
        continue;
      }
      if (items == 0) filled.wait(lock);
      REQUIRE(--items >= 0);
    }
  });
}

// Linux wakes the first waiter, which happens to be the right one.
CASE(Bug, TheWrongWaiterWakes) {
  std::mutex mutex;
  std::condition_variable changed;
  std::atomic<int> waiting = 0;
  int turn = -1;
  Many(3, [&](int index) {
    while (waiting < index) std::this_thread::yield();
    std::unique_lock lock(mutex);
    ++waiting;
    if (index < 2) changed.wait(lock, [&] { return turn == index; });
    turn = (index + 1) % 3;
    changed.notify_one();
  });
}

CASE(Bug, TransfersBothWays) {
  std::mutex savings;
  std::mutex current;
  const auto transfer = [](std::mutex& from, std::mutex& to) {
    const std::lock_guard first(from);
    const std::lock_guard second(to);  // locks
  };
  Together([&] { transfer(savings, current); }, [&] { transfer(current, savings); });
}

CASE(Bug, FivePhilosophers) {
  std::array<std::mutex, 5> forks;
  Many(5, [&](int index) {
    const std::lock_guard left(forks[index]);
    const std::lock_guard right(forks[(index + 1) % 5]);
  });
}

CASE(Bug, ReaderAndWriterCross) {
  std::shared_mutex table;
  std::mutex journal;
  Together(
      [&] {
        const std::shared_lock first(table);
        const std::lock_guard second(journal);
      },
      [&] {
        const std::lock_guard first(journal);
        const std::lock_guard second(table);
      });
}
