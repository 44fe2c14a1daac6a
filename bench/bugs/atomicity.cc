// Another thread comes between two steps that were meant to be one.

#include <array>
#include <atomic>
#include <cstring>
#include <mutex>
#include <queue>

#include "bench/bugs/cases.h"

int hits = 0;

[[gnu::noinline]] void CountHit() {
  ++hits;  // counts
}

// At -O2, one instruction.
CASE(Bug, OneIncrementEach) {
  Together(CountHit, CountHit);
  REQUIRE(hits == 2);
}

CASE(Bug, AtomicLoadThenStore) {
  std::atomic<int> balance = 0;
  const auto deposit = [&] { balance = balance + 10; };
  Together(deposit, deposit);
  REQUIRE(balance == 20);
}

CASE(Bug, EmptyThenPop) {
  std::mutex mutex;
  std::queue<int> queue({1});
  const auto is_empty = [&] {
    const std::lock_guard lock(mutex);
    return queue.empty();
  };
  const auto take = [&] {
    if (is_empty()) return;
    const std::lock_guard lock(mutex);
    REQUIRE(!queue.empty());
    queue.pop();
  };
  Together(take, take);
}

CASE(Bug, WrongLock) {
  std::array<std::mutex, 2> mutexes;
  int value = 0;
  Many(8, [&](int index) {
    const std::lock_guard lock(mutexes[index == 0 ? 0 : 1]);
    const int before = value;
    InOrder();
    value = before + 1;
    InOrder();
    REQUIRE(index != 0 || value == before + 1);
  });
}

CASE(Bug, TornPairAmongTwenty) {
  static int low = 0;
  static int high = 0;
  Many(20, [](int index) {
    if (index < 19) {
      low = 1;
      InOrder();
      high = -1;
      return;
    }
    const int seen_low = low;
    InOrder();
    REQUIRE(seen_low == 0 || high == -1);
  });
}

CASE(Bug, TwoStagesAmongTwenty) {
  std::array<std::mutex, 2> mutexes;
  std::array<int, 2> stages{};
  const auto read = [&](int stage) {
    const std::lock_guard lock(mutexes[stage]);
    return stages[stage];
  };
  Many(20, [&](int index) {
    if (index == 19) return REQUIRE(read(0) == 0 || read(1) == 1);
    for (const int stage : {0, 1}) {
      const std::lock_guard lock(mutexes[stage]);
      stages[stage] = 1;
    }
  });
}

CASE(Bug, InsideTheStandardLibrary) {
  std::map<int, int> cache;
  Many(2, [&](int index) { cache[index] = index; });
  REQUIRE(cache.size() == 2 && cache.contains(0) && cache.contains(1));
}

CASE(Bug, InsideTheCLibrary) {
  static std::array<char, 32> name;
  const auto use = [](const std::string& own) {
    strcpy(name.data(), own.c_str());
    InOrder();
    REQUIRE(own == name.data());
  };
  Together([&] { use("the first"); }, [&] { use("the second"); });
}

CASE(Bug, AfterLongSetUpInEachThread) {
  int ticket = 0;
  std::array<int, 2> drawn{};
  Many(2, [&](int index) {
    Compute();
    drawn[index] = ticket;
    InOrder();
    ticket = drawn[index] + 1;
  });
  REQUIRE(drawn[0] != drawn[1]);
}

CASE(Bug, AfterManyLocksAndALargeHeap) {
  const std::vector<char> heap(64 << 20, 1);
  std::mutex mutex;
  int64_t warm = 0;
  int slots = 1;
  const auto has_slot = [&] {
    const std::lock_guard lock(mutex);
    return slots > 0;
  };
  Many(2, [&](int /*index*/) {
    for (int round = 0; round < 20'000; ++round) {
      const std::lock_guard lock(mutex);
      warm += heap[round];
    }
    if (!has_slot()) return;
    const std::lock_guard lock(mutex);
    --slots;
  });
  REQUIRE(slots == 0);
}
