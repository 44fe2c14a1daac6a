#pragma once

#include <cstdint>
#include <thread>
#include <vector>

// Runs `body(0)` to `body(count - 1)` at once, a thread each.
template <class Body>
void RunThreads(int64_t count, Body body) {
  std::vector<std::jthread> threads;
  for (int64_t index = 0; index < count; ++index) threads.emplace_back(body, index);
}
