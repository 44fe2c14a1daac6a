#pragma once

#include <algorithm>
#include <memory>
#include <set>
#include <unordered_set>
#include <utility>
#include <vector>

#include "recorder/probe/breakpoints.h"
#include "recorder/probe/probe_map.h"
#include "recorder/record/model/task.h"
#include "recorder/schedule/step.h"

namespace flakerec {

// What --chaos keeps for an address space. A fork starts afresh.
struct ProbedCode {
  ProbedCode(ProbeMap::Locator locate, ProbeMap::Filter skips, const Memory& memory,
             const CodePatches& patches)
      : map(std::move(locate), std::move(skips)), breakpoints(map, memory, patches) {}

  ProbeMap map;
  Breakpoints breakpoints;
  Address end_of_globals;
  bool has_new_mappings = true;
  size_t listed = 0;  // Probes that the policy has been told of.

  // A hash of the state at each hit of the present run, since the thread's last event.
  std::unordered_set<uint64_t> states_seen;
};

// Null until the address space has had probes.
inline std::unique_ptr<ProbedCode>& ProbesOf(const Task& task) {
  return task.space->state<std::unique_ptr<ProbedCode>>();
}

// Whether another thread could touch its memory. The parent of a vfork cannot run.
bool HasCompany(const Task& task);

// Wherever their part of a file is mapped.
std::vector<Address> AddressesOf(const AddressSpace& space, const std::set<SiteName>& sites);

struct ProbedThread {
  // Functions on its stack that no probe has led to, and whether other threads may use their
  // frames.
  enum class Frames { kNone, kOwn, kShared };
  Frames unexplored_frames = Frames::kNone;
  std::optional<Address> stack_lent_from;  // It may have given a new thread pointers above here.
  std::optional<Address> has_seen_probe_at;
  // Hits in a row that found no new state. It outlasts a run, which a rival may end after each hit.
  int stale_hits = 0;
  std::vector<Address> recent_locks;
};

// Keeps the hits of a long test to a fraction of its time.
class HitBudget {
 public:
  // Each hit counts that many times.
  explicit HitBudget(int price) : price_(price) {}

  void Spend() { spent_ += price_; }
  void NoteThread() { threads_ = std::min(threads_ + 1, kMostThreads); }
  void Replenish() { spent_ -= std::max<int64_t>(kAtFirst - Left(), 0); }
  // A thread then passes each site unseen after one visit.
  bool is_low() const { return Left() < kReserve; }
  bool is_gone() const { return Left() < 0; }

 private:
  // A hit takes some tens of microseconds. So a small test is watched throughout, for under a
  // second, and a long one then spends about a tenth of its time on hits.
  static constexpr int64_t kAtFirst = 11'000;
  static constexpr int64_t kPerThread = 600;
  static constexpr int64_t kMostThreads = 128;
  static constexpr int64_t kReserve = 5000;
  static constexpr Nanoseconds kTimePerHit = 300 * kMicrosecond;

  int64_t Left() const {
    return kAtFirst + kPerThread * threads_ + (Now() - started_) / kTimePerHit - spent_;
  }

  int price_;
  Nanoseconds started_ = Now();
  int64_t threads_ = 0;
  int64_t spent_ = 0;
};

}  // namespace flakerec
