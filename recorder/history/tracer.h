#pragma once

#include <deque>
#include <set>
#include <vector>

#include "recorder/history/code_cache.h"
#include "recorder/history/history_builder.h"
#include "recorder/point/search_target.h"

namespace flakerec::history {

// Runs the threads of a replayed process in copies of their code, and tells a HistoryBuilder what
// they do. That takes a few nanoseconds for each instruction, where a single step takes thousands.
class Tracer {
 public:
  static constexpr uint64_t kRoom = uint64_t{4} << 30;

  // The program never uses the memory from `room` on. `sites` are those of any goals.
  Tracer(ReplayProcess& process, Address room, std::set<Address> sites, HistoryBuilder& builder);

  struct Limits {
    // From then on, the middle of a run is not read: only its first log, and that many last ones.
    Nanoseconds reads_until = INT64_MAX;
    size_t last_logs = 1;
    Nanoseconds runs_until = INT64_MAX;
    uint64_t most_logs = UINT64_MAX;
  };

  enum class Outcome {
    kFound,
    kLeft,       // The next instruction must run in its own place: it traps, or has no copy.
    kOverLimit,  // The thread's registers are lost.
  };

  Outcome Run(SearchGoal* goal, const Limits& limits);

  // Zeros to read and write, for a thread that runs ahead. Nothing once there are no more.
  std::optional<Address> MapSpare(uint64_t size);

  void Forget(AddressRange code) { cache_.Forget(code); }

 private:
  std::vector<uint64_t> ReadLog(Address end);
  void FinishLog();
  void EmptyLog(const Block& block, size_t most_unread);
  void LeaveAtFault(const Block& block);
  void Arm(SearchGoal& goal);
  void Disarm();
  bool Matches(SearchGoal& goal, Address address);
  Outcome RunArmed(SearchGoal* goal, const Limits& limits);

  ReplayProcess& process_;
  HistoryBuilder& builder_;
  arch::TranslationData data_;
  AddressRange log_;
  Address tests_;
  CodeCache cache_;
  std::deque<std::vector<uint64_t>> unread_;  // The latest full logs, while those are skipped.
  AddressRange spare_;
  Address armed_entry_;
  Address match_trap_;
};

}  // namespace flakerec::history
