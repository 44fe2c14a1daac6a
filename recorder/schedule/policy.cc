#include "recorder/schedule/policy.h"

#include <algorithm>

namespace flakerec {
namespace {

constexpr int64_t kUsualSlice = 2'000'000;
constexpr int64_t kSpinnerSlice = 100'000;
constexpr int64_t kShortestGrace = 200'000;
// Preemptions then take about a tenth of the time, however large the heap.
constexpr int64_t kSlicePerCost = 8;

}  // namespace

// SplitMix64: the same on every platform, unlike the standard distributions.
uint64_t SchedulingPolicy::Random(uint64_t bound) {
  uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return (mixed ^ (mixed >> 31)) % bound;
}

SchedulingPolicy::History SchedulingPolicy::HistoryOf(ThreadId thread) const {
  const auto found = histories_.find(thread);
  return found == histories_.end() ? History() : found->second;
}

ThreadId SchedulingPolicy::Pick(std::deque<ThreadId>& waiting) {
  const auto chosen = waiting.begin() + static_cast<int64_t>(chaos_ ? Random(waiting.size()) : 0);
  const ThreadId thread = *chosen;
  waiting.erase(chosen);
  return thread;
}

int64_t SchedulingPolicy::Slice(ThreadId thread) {
  const History history = HistoryOf(thread);
  if (history.spinning) return kSpinnerSlice;
  const int64_t slice = std::max(kUsualSlice, kSlicePerCost * history.preemption_cost);
  // Under chaos, anything from a thousandth of the usual slice up, evenly on a logarithmic scale.
  if (chaos_) return slice >> Random(11);
  // Varied, so that a loop is not stopped at the same phase each time.
  return slice * 3 / 4 + static_cast<int64_t>(Random(slice / 2));
}

int64_t SchedulingPolicy::Grace(ThreadId thread) const {
  const History history = HistoryOf(thread);
  return chaos_ || history.spinning ? 0 : std::max(kShortestGrace, history.preemption_cost);
}

void SchedulingPolicy::NotePreemption(ThreadId thread, int64_t cost, bool spinning) {
  histories_[thread] = {cost, spinning};
}

void SchedulingPolicy::NoteSwitchAtSyscall(ThreadId thread) {
  const auto found = histories_.find(thread);
  if (found != histories_.end()) found->second.spinning = false;
}

}  // namespace flakerec
