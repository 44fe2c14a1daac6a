#include "recorder/schedule/policy.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace flakerec {
namespace {

// About what Linux gives a thread on a shared core, and many times the cost of a switch.
constexpr Nanoseconds kUsualSlice = 2 * kMillisecond;
// A spinner does nothing useful, so it gets little more than the cost of a switch.
constexpr Nanoseconds kSpinnerSlice = 100 * kMicrosecond;
// Time for a thread that makes calls at all often to come to its next.
constexpr Nanoseconds kShortestGrace = 200 * kMicrosecond;
// Preemptions then take under a tenth of the time, however large the heap.
constexpr int64_t kRunPerCost = 12;
constexpr int64_t kSlicePerCost = 8;
// Short slices then take a few hundredths of the time. Most end at a syscall, and cost little.
constexpr Nanoseconds kTimePerShortSlice = 40 * kMillisecond;
constexpr double kCostOfTrying = 0.1;

// A switch at a syscall is as cheap on a large heap as on a small one.
Nanoseconds SliceFor(Nanoseconds preemption_cost) {
  return std::clamp(kSlicePerCost * preemption_cost, kUsualSlice, 2 * kUsualSlice);
}

}  // namespace

SchedulingPolicy::History SchedulingPolicy::HistoryOf(ThreadId thread) const {
  const auto found = histories_.find(thread);
  return found == histories_.end() ? History() : found->second;
}

ThreadId SchedulingPolicy::Pick(std::deque<ThreadId>& waiting, Nanoseconds now) {
  constexpr int kMostPassedOver = 3;   // So that no thread starves by bad luck.
  constexpr size_t kMostChoices = 16;  // So that a pick is cheap among thousands of threads.
  const std::optional<ThreadId> yielder = std::exchange(yielder_, std::nullopt);
  if (const auto first = std::ranges::find(waiting, goes_first_); first != waiting.end()) {
    waiting.erase(first);
    return std::exchange(goes_first_, std::nullopt).value();
  }
  std::vector<ThreadId> choices;
  for (auto thread = waiting.begin(); thread != waiting.end() && choices.size() < kMostChoices;
       ++thread) {
    if (HistoryOf(*thread).goes_last_until <= now) choices.push_back(*thread);
  }
  // The thread that has just given way is not wanted again at once.
  if (choices.size() > 1 && choices.back() == last_holder_) choices.pop_back();
  // One that yields may be waiting for a thread that goes last.
  if (choices.size() == 1 && choices.back() == yielder) choices.clear();
  ThreadId chosen = choices.empty() ? waiting.front() : choices[random_.Below(choices.size())];
  if (!choices.empty() && ++histories_[choices.front()].times_passed_over > kMostPassedOver)
    chosen = choices.front();
  histories_[chosen].times_passed_over = 0;
  waiting.erase(std::ranges::find(waiting, chosen));
  return chosen;
}

bool SchedulingPolicy::SwitchesAfterCall(ThreadId thread, bool has_spawned) {
  // Often enough to vary the order from run to run, and seldom enough to add few switches.
  if (has_spawned) return goes_first_ || random_.Chance(0.25);
  return HistoryOf(thread).undisturbed_runs == 0 && random_.Chance(0.1);
}

bool SchedulingPolicy::SeeksFreeLock(ThreadId thread, Nanoseconds cost, Nanoseconds now) {
  constexpr int kLeastSwitches = 4;
  constexpr int kLongestGapInSlices = 128;
  BusySpell& busy = histories_[thread].busy;
  if (busy.switches++ == 0) busy.since = now;
  // Ever less often, as most such threads are simply at work.
  const Nanoseconds gap = std::min(8 + 2 * busy.searches, kLongestGapInSlices) * kUsualSlice;
  if (busy.switches < kLeastSwitches || now - busy.since < gap + 2 * kSlicePerCost * cost)
    return false;
  busy = {0, now, busy.searches + 1};
  return true;
}

Nanoseconds SchedulingPolicy::Slice(ThreadId thread) {
  History& history = histories_[thread];
  history.has_short_slice = false;
  if (history.spinning || history.polls) return kSpinnerSlice;
  const Nanoseconds slice = SliceFor(history.preemption_cost);
  // Varied, so that a loop is not stopped at the same phase each time.
  return slice * 3 / 4 + static_cast<int64_t>(random_.Below(slice / 2));
}

std::optional<Nanoseconds> SchedulingPolicy::ShortSlice(ThreadId thread, Nanoseconds now) {
  const Nanoseconds time = now - std::exchange(earned_until_, now).value_or(now);
  short_slices_ =
      std::min(most_short_slices_, short_slices_ + static_cast<double>(time) / kTimePerShortSlice);
  History& history = histories_[thread];
  history.has_short_slice = short_slices_ >= 1 && history.undisturbed_runs == 0;
  history.undisturbed_runs = std::max(history.undisturbed_runs - 1, 0);
  if (!history.has_short_slice) return std::nullopt;
  short_slices_ -= kCostOfTrying;
  // From about the time that a thread takes to start running.
  return random_.Between(25 * kMicrosecond, 200 * kMicrosecond);
}

Nanoseconds SchedulingPolicy::Grace(ThreadId thread) const {
  const History history = HistoryOf(thread);
  return history.has_short_slice || history.spinning || history.is_hurried
             ? 0
             : std::max(kShortestGrace,
                        kRunPerCost * history.preemption_cost - SliceFor(history.preemption_cost));
}

std::optional<int> SchedulingPolicy::StraySteps(ThreadId thread) {
  constexpr int kMostSteps = 16;  // A turn of a short loop. Each is a stop.
  if (!random_.Chance(IsSpinning(thread) ? 0.5 : 0.2)) return std::nullopt;
  return static_cast<int>(random_.Below(kMostSteps));
}

void SchedulingPolicy::NotePreemption(ThreadId thread, Nanoseconds cost, bool spinning,
                                      Nanoseconds now) {
  History& history = histories_[thread];
  if (history.has_short_slice && !spinning) {
    // On a large heap, one uses up what many would.
    short_slices_ -= std::max(1.0, static_cast<double>(cost) / kMillisecond);
    history.goes_last_until = now + 2 * kUsualSlice;
  }
  history.preemption_cost = cost;
  history.spinning = spinning;
  history.waits_in_learnt_spin = false;
}

bool SchedulingPolicy::SeeksRaceAtRelease(ThreadId thread) {
  constexpr double kCostOfStepping = 0.5;
  if (short_slices_ < 1 || !random_.Chance(0.9)) return false;
  short_slices_ -= kCostOfStepping;
  histories_[thread].has_short_slice = true;
  return true;
}

void SchedulingPolicy::NoteLearntSpin(ThreadId thread, Nanoseconds now) {
  History& history = histories_[thread];
  history.waits_in_learnt_spin = true;
  history.spinning = false;
  history.goes_last_until = now + kUsualSlice;
}

void SchedulingPolicy::NoteSlicePassed(ThreadId from, ThreadId to) {
  const bool is_short = std::exchange(histories_[from].has_short_slice, false);
  histories_[to].has_short_slice = is_short;
}

std::optional<Nanoseconds> SchedulingPolicy::NoteSleepEnd(ThreadId sleeper, Nanoseconds length,
                                                          ThreadId holder) {
  // The sleep then takes a few times as long at most, and the holder runs for at least as long as
  // its preemption takes.
  const Nanoseconds wait = std::max(2 * length, HistoryOf(holder).preemption_cost);
  if (wait >= kUsualSlice) return std::nullopt;
  goes_first_ = sleeper;
  histories_[holder].is_hurried = true;
  return wait;
}

void SchedulingPolicy::NoteBirth(ThreadId thread, Nanoseconds now) {
  constexpr int kStartUpCalls = 3;  // glibc's rseq, set_robust_list and rt_sigprocmask.
  // Natively either order occurs. A fifth go first, and three in ten wait behind all others.
  const double draw = random_.Fraction();
  goes_first_ = draw < 0.2 ? std::optional(thread) : std::nullopt;
  if (goes_first_) histories_[thread].undisturbed_runs = kStartUpCalls;
  if (draw > 0.7) histories_[thread].goes_last_until = now + 2 * kUsualSlice;
}

void SchedulingPolicy::NoteRelease(ThreadId thread, Nanoseconds now) {
  last_holder_ = thread;
  histories_[thread].is_hurried = false;
  if (Polls(thread)) histories_[thread].goes_last_until = now + kUsualSlice;
}

void SchedulingPolicy::NoteSwitchAtSyscall(ThreadId thread) {
  const auto found = histories_.find(thread);
  if (found != histories_.end())
    found->second.spinning = found->second.waits_in_learnt_spin = false;
}

}  // namespace flakerec
