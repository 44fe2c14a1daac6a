// The threaded and scaled workloads of bench/overhead.py.

#include <sys/resource.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string_view>
#include <thread>
#include <vector>

#include "bench/run_threads.h"

namespace {

// Each thread waits for its turn under one mutex, and passes it on.
uint64_t PassTurns(int64_t threads, int64_t rounds) {
  std::mutex mutex;
  std::vector<std::condition_variable> is_up(threads);
  int64_t turn = 0;
  RunThreads(threads, [&](int64_t own) {
    for (int64_t round = 0; round < rounds; ++round) {
      std::unique_lock lock(mutex);
      is_up[own].wait(lock, [&] { return turn % threads == own; });
      is_up[++turn % threads].notify_one();
    }
  });
  return turn;
}

// Two threads fill their halves of the heap, and then stir them with no syscall.
uint64_t StirHeap(int64_t megabytes, int64_t passes) {
  std::vector<uint64_t> states = {1, 2};
  RunThreads(2, [&](int64_t own) {
    std::vector<uint64_t> words((megabytes << 20) / 2 / sizeof(uint64_t));
    uint64_t state = states[own];
    for (int64_t pass = 0; pass < passes; ++pass) {
      for (uint64_t& word : words) word = state = (state ^ word) * 0x9e3779b97f4a7c15 + 1;
    }
    states[own] = state;
  });
  return states[0] ^ states[1];
}

// One call that must stop for the recorder, and some that need not.
uint64_t MakeCalls(int64_t rounds, int64_t buffered) {
  uint64_t sum = 0;
  for (int64_t round = 0; round < rounds; ++round) {
    sum += setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0));
    for (int64_t count = 0; count < buffered; ++count) sum += getppid();
  }
  return sum;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view name = argc == 4 ? argv[1] : "";
  const auto run = name == "turns"   ? PassTurns
                   : name == "heap"  ? StirHeap
                   : name == "calls" ? MakeCalls
                                     : nullptr;
  if (run == nullptr) {
    std::fputs("Usage: turns THREADS ROUNDS | heap MEGABYTES PASSES | calls ROUNDS BUFFERED\n",
               stderr);
    return 2;
  }
  std::printf("%lu\n", run(std::atoll(argv[2]), std::atoll(argv[3])));
}
