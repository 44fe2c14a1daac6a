// Mistakes between threads, with sleeps that make them fail in any run, as an unlucky one would.

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <future>
#include <memory>
#include <mutex>

#include "bench/bugs/cases.h"

struct Account {
  std::string owner = "nobody";
  int64_t balance = 0;
};

CASE(Certain, LostUpdateOfAField) {
  const auto account = std::make_shared<Account>();
  Many(2, [&](int index) {
    Pause(index);
    const int64_t before = account->balance;
    Pause(2 - 2 * index);
    account->balance = before + 10;
  });
  REQUIRE(account->balance == 20);
}

CASE(Certain, LostUpdateLongBefore) {
  std::vector<int> counts(8);
  Many(2, [&](int index) {
    Pause(index);
    const int seen = counts[5];
    Pause(2 - 2 * index);
    counts[5] = seen + 1;
  });
  Compute();
  REQUIRE(counts[5] == 2);
}

CASE(Certain, MadeTwice) {
  std::mutex mutex;
  bool is_made = false;
  std::atomic<int> times_made = 0;
  Many(2, [&](int /*index*/) {
    std::unique_lock lock(mutex);
    if (is_made) return;
    lock.unlock();
    Pause(1);
    ++times_made;
    lock.lock();
    is_made = true;
  });
  REQUIRE(times_made == 1);
}

CASE(Certain, SleepsForALogger) {
  std::mutex mutex;
  std::vector<std::string> lines;
  const std::jthread logger([&] {
    Pause(20);
    const std::lock_guard lock(mutex);
    lines.emplace_back("started");
  });
  std::this_thread::sleep_for(std::chrono::milliseconds(10));
  const std::lock_guard lock(mutex);
  REQUIRE(lines.size() == 1);
}

CASE(Certain, ClosedBeforeTheAppend) {
  std::mutex mutex;
  bool is_open = true;
  int appended = 0;
  Many(2, [&](int index) {
    Pause(index);
    const std::lock_guard lock(mutex);
    if (index == 0) {
      is_open = false;
    } else if (is_open) {
      ++appended;
    }
  });
  REQUIRE(appended == 1);
}

CASE(Certain, CopiedWhileBeingFilled) {
  std::vector<char> frame(1 << 20, 'a');
  std::vector<char> copy(frame.size());
  const size_t half = frame.size() / 2;
  Together(
      [&] {
        memset(frame.data(), 'b', half);
        Pause(4);
        memset(&frame[half], 'b', half);
      },
      [&] {
        Pause(2);
        memcpy(copy.data(), frame.data(), frame.size());
      });
  REQUIRE(copy.front() == copy.back());
}

CASE(Certain, FreedUnderAReader) {
  struct Request {
    int64_t id = 7;
  };
  auto request = std::make_unique<Request>();
  const std::jthread reader([raw = request.get()] {
    Pause(1);
    REQUIRE(raw->id == 7);
  });
  request.reset();
}

CASE(Certain, DestroyedUnderAReader) {
  struct Service {
    ~Service() { is_up = false; }
    volatile bool is_up = true;
  };
  std::jthread client;
  {
    Service service;
    client = std::jthread([&service] {
      Pause(1);
      REQUIRE(service.is_up);
    });
  }
}

CASE(Certain, NotifiedBeforeTheWait) {
  std::mutex mutex;
  std::condition_variable started;
  const std::jthread worker([&] { started.notify_one(); });
  Pause(1);
  std::unique_lock lock(mutex);
  started.wait(lock);
}

CASE(Certain, StopIsUndone) {
  std::atomic<bool> is_running = false;
  const std::jthread loop([&] {
    Pause(1);
    is_running = true;
    while (is_running) Pause(10);
  });
  is_running = false;
}

CASE(Certain, ClosedUnderAReader) {
  const int file = open("/dev/zero", O_RDONLY);
  const std::jthread reader([&] {
    Pause(1);
    char byte = 0;
    REQUIRE(read(file, &byte, 1) == 1);
  });
  close(file);
}

CASE(Certain, AnswerComesLate) {
  auto answer = std::async(std::launch::async, [] { Pause(40); });
  REQUIRE(answer.wait_for(std::chrono::milliseconds(20)) == std::future_status::ready);
}

CASE(Certain, PredicateTimesOut) {
  std::mutex mutex;
  std::condition_variable changed;
  bool is_done = false;
  const std::jthread worker([&] {
    Pause(40);
    const std::lock_guard lock(mutex);
    is_done = true;
  });
  std::unique_lock lock(mutex);
  REQUIRE(changed.wait_for(lock, std::chrono::milliseconds(20), [&] { return is_done; }));
}

// The threads are sound, and must not be blamed.
CASE(Certain, WrongSumOfGuardedParts) {
  std::mutex mutex;
  int sum = 0;
  Many(4, [&](int index) {
    const std::lock_guard lock(mutex);
    sum += index;
  });
  REQUIRE(sum == 10);
}

CASE(Certain, WrongAnswerOfAFuture) {
  std::promise<int> promise;
  const std::jthread worker([&] { promise.set_value(41); });
  Pause(1);
  REQUIRE(promise.get_future().get() == 42);
}

// ROUNDS makes the trace longer.
CASE(Certain, LostUpdateAfterHandOffs) {
  const char* text = getenv("ROUNDS");
  const int64_t rounds = text != nullptr ? strtol(text, nullptr, 10) : 100;
  std::atomic<int64_t> turn = 0;
  std::map<int64_t, int64_t> table;
  int finished = 0;
  Many(2, [&](int index) {
    for (int64_t own = index; own < 2 * rounds; own += 2, ++turn) {
      while (turn != own) std::this_thread::yield();
      for (int key = 0; key < 50; ++key) ++table[(own + key * 37) % 1000];
    }
    const int seen = finished;
    Pause(10);
    finished = seen + 1;
  });
  REQUIRE(finished == 2);
}

// The second reader comes while the first still holds the lock.
CASE(Certain, ReadBesideAnotherReader) {
  pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  int version = 1;
  Many(3, [&](int index) {
    Pause(index);
    (index == 0 ? pthread_rwlock_wrlock : pthread_rwlock_rdlock)(&lock);
    if (index == 0) version = 2;
    if (index == 1) Pause(10);
    REQUIRE(index != 2 || version == 1);
    pthread_rwlock_unlock(&lock);
  });
}
