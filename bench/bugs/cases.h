#pragma once

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <string>
#include <thread>
#include <vector>

// Small programs for `hunt` to find the fault in, or none. main.cc runs one by its name.

inline std::map<std::string, void (*)()>& Cases() {
  static std::map<std::string, void (*)()> cases;
  return cases;
}

#define CASE(kind, name)                                                             \
  void kind##name();                                                                 \
  const bool kHas##kind##name = Cases().emplace(#kind "." #name, kind##name).second; \
  void kind##name()

#define REQUIRE(condition) \
  ((condition) ? void() : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), abort()))

// Keeps the compiler from merging or reordering the accesses on either side.
inline void InOrder() { asm volatile("" ::: "memory"); }

// In units that are long enough to decide an order on a busy machine.
inline void Pause(int units) {
  if (units > 0) std::this_thread::sleep_for(units * std::chrono::milliseconds(20));
}

template <class... Bodies>
void Together(Bodies... bodies) {
  const std::jthread threads[] = {std::jthread(bodies)...};
}

inline void Many(int count, const std::function<void(int)>& body) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (int index = 0; index < count; ++index) threads.emplace_back(body, index);
}

// Some tens of milliseconds, on memory of its own.
inline void Compute() {
  std::vector<unsigned> table(1 << 16, 1);
  for (unsigned round = 0; round < 8'000'000; ++round) {
    table[round % table.size()] += table[round * 7 % table.size()];
    InOrder();
  }
}
