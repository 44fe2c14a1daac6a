#pragma once

#include <algorithm>
#include <unordered_set>

#include "recorder/os/clock.h"
#include "recorder/probe/breakpoints.h"
#include "recorder/probe/probe_map.h"

namespace flakerec {

// What --chaos keeps for an address space. A fork starts afresh.
struct ProbedCode {
  ProbedCode(ProbeMap::Locator locate, const Memory& memory, const CodePatches& patches)
      : map(std::move(locate)), breakpoints(map, memory, patches) {}

  ProbeMap map;
  Breakpoints breakpoints;
  Address end_of_globals;

  // A hash of the state at each hit of the present leg.
  std::unordered_set<uint64_t> states_seen;
};

// Keeps the hits of a long test to a fraction of its time.
class HitBudget {
 public:
  void Spend() { ++spent_; }
  void NoteThread() { threads_ = std::min(threads_ + 1, kMostThreads); }
  // A thread then passes each site unseen after one visit.
  bool is_low() const { return Left() < kReserve; }
  bool is_gone() const { return Left() < 0; }

 private:
  static constexpr int64_t kAtFirst = 11'000;
  static constexpr int64_t kPerThread = 600;
  static constexpr int64_t kMostThreads = 128;
  static constexpr int64_t kReserve = 5000;
  static constexpr Nanoseconds kTimePerHit = 300 * kMicrosecond;

  int64_t Left() const {
    return kAtFirst + kPerThread * threads_ + (Now() - started_) / kTimePerHit - spent_;
  }

  Nanoseconds started_ = Now();
  int64_t threads_ = 0;
  int64_t spent_ = 0;
};

}  // namespace flakerec
