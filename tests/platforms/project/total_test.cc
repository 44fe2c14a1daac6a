// Fails, with two threads and output that differs from run to run.

#include <unistd.h>

#include <atomic>
#include <cassert>
#include <chrono>
#include <cstdio>
#include <thread>

int main() {
  std::atomic<int> total{0};
  std::thread helper([&] { ++total; });
  ++total;
  helper.join();
  printf("process %d at %lld\n", getpid(),
         static_cast<long long>(std::chrono::steady_clock::now().time_since_epoch().count()));
  fflush(stdout);
  assert(total == 3);
}
