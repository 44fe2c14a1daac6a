// Correct threaded test bodies of ordinary kinds, for bench/threaded.py. With no argument, it lists
// them.

#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <barrier>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <future>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "bench/run_threads.h"

namespace {

int64_t UsePool() {
  std::mutex mutex;
  std::condition_variable_any has_work;
  std::deque<std::packaged_task<int64_t()>> queue;
  std::vector<std::jthread> workers(8);
  for (std::jthread& worker : workers) {
    worker = std::jthread([&](const std::stop_token& stop) {
      std::unique_lock lock(mutex);
      while (has_work.wait(lock, stop, [&] { return !queue.empty(); })) {
        auto task = std::move(queue.front());
        queue.pop_front();
        lock.unlock();
        task();
        lock.lock();
      }
    });
  }
  int64_t sum = 0;
  for (int round = 0; round < 2000; ++round) {
    std::array<std::future<int64_t>, 16> results;
    for (std::future<int64_t>& result : results) {
      const std::lock_guard lock(mutex);
      result =
          queue.emplace_back([round] { return std::ssize(std::to_string(round)); }).get_future();
      has_work.notify_one();
    }
    for (std::future<int64_t>& result : results) sum += result.get();
  }
  return sum;
}

// A lock-free queue whose two ends spin.
int64_t PassThroughRing() {
  constexpr int64_t kItems = 200'000;
  std::array<int64_t, 64> slots{};
  std::atomic<int64_t> written = 0;
  std::atomic<int64_t> read = 0;
  const std::jthread producer([&] {
    for (int64_t item = 0; item < kItems; ++item) {
      while (item - read == std::ssize(slots)) {
      }
      slots[item % slots.size()] = item;
      written.store(item + 1, std::memory_order_release);
    }
  });
  int64_t sum = 0;
  for (int64_t item = 0; item < kItems; ++item) {
    while (written == item) {
    }
    sum += slots[item % slots.size()];
    read.store(item + 1, std::memory_order_release);
  }
  return sum;
}

int64_t YieldUntilTurn() {
  constexpr int kThreads = 4;
  std::atomic<int64_t> turn = 0;
  RunThreads(kThreads, [&](int64_t own) {
    for (int64_t next = own; next < 100'000; next += kThreads) {
      while (turn != next) std::this_thread::yield();
      ++turn;
    }
  });
  return turn;
}

int64_t MeetAtBarrier() {
  constexpr int kThreads = 4;
  std::barrier barrier(kThreads);
  std::atomic<int64_t> arrivals = 0;
  RunThreads(kThreads, [&](int64_t /*own*/) {
    for (int round = 0; round < 20'000; ++round) {
      ++arrivals;
      barrier.arrive_and_wait();
    }
  });
  return arrivals;
}

int64_t SpawnShortThreads() {
  int64_t sum = 0;
  for (int index = 0; index < 3000; ++index)
    sum += std::async(std::launch::async, [index] { return index; }).get();
  return sum;
}

int64_t EchoOnSocket() {
  std::array<int, 2> ends{};
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data());
  const std::jthread server([&] {
    for (char byte = 0; read(ends[1], &byte, 1) == 1 && write(ends[1], &byte, 1) == 1;) {
    }
  });
  int64_t echoes = 0;
  for (char byte = 1; echoes < 20'000 && write(ends[0], &byte, 1) == 1;)
    echoes += read(ends[0], &byte, 1);
  shutdown(ends[0], SHUT_WR);
  return echoes;
}

int64_t ReadClock() {
  int64_t count = 0;
  while (count < 5'000'000 && std::chrono::steady_clock::now().time_since_epoch().count() > 0)
    ++count;
  return count;
}

// With some computation between the reads, as in a library that times its own work.
int64_t ReadTimestamps() {
  int64_t count = 0;
  for (; count < 200'000 && __builtin_ia32_rdtsc() != 0; ++count) {
    for (int step = 0; step < 250; ++step) asm volatile("");
  }
  return count;
}

template <bool kIsTimed>
int64_t HandOffByCondition() {
  std::mutex mutex;
  std::condition_variable changed;
  int64_t turn = 0;
  RunThreads(2, [&](int64_t own) {
    for (int64_t next = own; next < 40'000; next += 2) {
      std::unique_lock lock(mutex);
      const auto is_own_turn = [&] { return turn == next; };
      if (kIsTimed) changed.wait_for(lock, std::chrono::hours(1), is_own_turn);
      if (!kIsTimed) changed.wait(lock, is_own_turn);
      ++turn;
      changed.notify_one();
    }
  });
  return turn;
}

int64_t HandOffBySemaphore() {
  std::array<sem_t, 2> turns{};
  sem_init(turns.data(), 0, 1);
  sem_init(&turns[1], 0, 0);
  int64_t count = 0;
  RunThreads(2, [&](int64_t own) {
    for (int round = 0; round < 20'000; ++round) {
      sem_wait(&turns.at(own));
      ++count;
      sem_post(&turns.at(1 - own));
    }
  });
  return count;
}

int64_t WakeEventLoops() {
  const std::array<int, 2> wakers = {eventfd(1, 0), eventfd(0, 0)};
  std::atomic<int64_t> count = 0;
  RunThreads(2, [&](int64_t own) {
    const int poller = epoll_create1(0);
    epoll_event event{EPOLLIN, {}};
    epoll_ctl(poller, EPOLL_CTL_ADD, wakers.at(own), &event);
    for (int round = 0; round < 20'000 && epoll_wait(poller, &event, 1, 10'000) == 1; ++round) {
      eventfd_t value = 0;
      eventfd_read(wakers.at(own), &value);
      ++count;
      eventfd_write(wakers.at(1 - own), 1);
    }
  });
  return count;
}

int64_t ShareSpinLock() {
  std::atomic<bool> is_held = false;
  int64_t count = 0;
  RunThreads(4, [&](int64_t /*own*/) {
    for (int round = 0; round < 1'000'000; ++round) {
      while (is_held.exchange(true, std::memory_order_acquire)) __builtin_ia32_pause();
      ++count;
      is_held.store(false, std::memory_order_release);
    }
  });
  return count;
}

int64_t RelaxWithOpenMp() {
  std::vector<double> now(2000, 1);
  std::vector<double> next = now;
  for (int step = 0; step < 10'000; ++step) {
#pragma omp parallel for
    for (size_t index = 1; index < now.size() - 1; ++index)
      next[index] = (now[index - 1] + now[index + 1]) / 2;
    now.swap(next);
  }
  return static_cast<int64_t>(now[1]);
}

int64_t JoinBesidePoller() {
  const std::jthread poller([](const std::stop_token& stop) {
    while (!stop.stop_requested()) static_cast<void>(access("not-there-yet", F_OK));
  });
  int64_t count = 0;
  for (; count < 500; ++count) std::thread([] {}).join();
  return count;
}

int64_t YieldUnderLock() {
  std::mutex mutex;
  bool is_ready = false;
  const std::jthread setter([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    const std::lock_guard lock(mutex);
    is_ready = true;
  });
  for (;;) {
    const std::lock_guard lock(mutex);
    if (is_ready) return 1;
    std::this_thread::yield();
  }
}

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, int64_t (*)()> loads = {{"pool", UsePool},
                                                      {"ring", PassThroughRing},
                                                      {"yielding", YieldUntilTurn},
                                                      {"barrier", MeetAtBarrier},
                                                      {"spawn", SpawnShortThreads},
                                                      {"echo", EchoOnSocket},
                                                      {"clock", ReadClock},
                                                      {"tsc", ReadTimestamps},
                                                      {"condition", HandOffByCondition<false>},
                                                      {"timed", HandOffByCondition<true>},
                                                      {"semaphore", HandOffBySemaphore},
                                                      {"event-loops", WakeEventLoops},
                                                      {"spin-lock", ShareSpinLock},
                                                      {"openmp", RelaxWithOpenMp},
                                                      {"busy-neighbour", JoinBesidePoller},
                                                      {"yield-under-lock", YieldUnderLock}};
  if (argc == 2 && loads.contains(argv[1])) return loads.at(argv[1])() > 0 ? 0 : 1;
  for (const auto& [name, load] : loads) std::puts(name.c_str());
  return argc == 1 ? 0 : 2;
}
