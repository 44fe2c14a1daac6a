// Brings about the steps of a known failure in their order, in a program that may have changed.

#include <algorithm>
#include <tuple>

#include "recorder/schedule/random.h"
#include "recorder/schedule/strategy.h"

namespace flakerec {
namespace {

// A thread that comes to a waypoint too early is held until the earlier ones have been taken. If it
// has to be let go because nothing else can run, the attempt starts again.
class Forcing final : public Strategy {
 public:
  Forcing(uint64_t seed, const ChaosPlan& plan, ChaosThreads& threads, RunSummary& summary)
      : random_(Mix(seed, 2)),
        plan_(plan),
        threads_(threads),
        summary_(summary),
        delay_left_(std::min(plan.longest_sleep_to_outlast(), plan.longest_delay)) {
    for (size_t index = 0; index < plan.waypoints.size(); ++index)
      aims_.push_back({random_.OneOf({0, 0, 0, 0, 1, 1, 2, 3, 5, 9}), random_.Chance(0.7)});
  }

  void NoteBirth(ChaosThread& thread) override { thread.priority = random_.Fraction(); }

  void Arrive(ChaosThread& thread, Nanoseconds /*now*/) override {
    for (size_t index = 0; index < aims_.size(); ++index) {
      if (!plan_.waypoints[index].sites.contains(thread.next_step.value().site)) continue;
      summary_.waypoints_visited |= uint64_t{1} << index;
      ++visits_[{thread.id, index}];
    }
  }

  void Depart(ChaosThread& thread) override {
    if (IsAt(thread, next_)) {
      roles_[plan_.waypoints[next_].role] = thread.id;
      summary_.has_followed_waypoints |= ++next_ == aims_.size();
      // Whether it goes on, or another does, once all have been taken.
      thread.priority = random_.Fraction();
    } else if (IsEarly(thread)) {
      next_ = 0;
      roles_.clear();
    }
  }

  void NoteSliceEnd(ChaosThread& thread, Nanoseconds time) override {
    constexpr Nanoseconds kPatience = 200 * kMillisecond;
    // It may well be waiting for a held thread.
    if ((computed_ += time) > kPatience) thread.spun_at = 1;
  }

  Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds now) override {
    ChaosThread* best = *std::ranges::max_element(candidates, {}, [&](const ChaosThread* thread) {
      const int rank = IsAt(*thread, next_) ? (aims_[next_].lets_others_come ? 1 : 3)
                       : IsEarly(*thread)   ? 0
                                            : 2;
      return std::tuple(~thread->spun_at, rank, thread->priority);
    });
    const std::optional<Nanoseconds> until = IsEarly(*best) ? EndOfSleep(now) : std::nullopt;
    if (!until) return {best};
    delay_left_ -= *until - now;
    for (ChaosThread* thread : candidates) {
      if (IsEarly(*thread)) thread->delayed_until = *until;
    }
    return {nullptr, *until};
  }

 private:
  // A waypoint is a line, which may have many steps, and may be run many times.
  struct Aim {
    int visits_to_pass = 0;
    bool lets_others_come = false;  // To later waypoints, before this one is taken.
  };

  bool IsAt(const ChaosThread& thread, size_t index) {
    if (index >= aims_.size() || !thread.next_step) return false;
    const Waypoint& waypoint = plan_.waypoints[index];
    return waypoint.sites.contains(thread.next_step->site) &&
           visits_[{thread.id, index}] > aims_[index].visits_to_pass &&
           std::ranges::all_of(roles_, [&](const auto& role) {
             return (role.first == waypoint.role) == (role.second == thread.id);
           });
  }

  bool IsEarly(const ChaosThread& thread) {
    for (size_t index = next_; index < aims_.size(); ++index) {
      if (IsAt(thread, index)) return index != next_;
    }
    return false;
  }

  // The thread that is awaited may be asleep.
  std::optional<Nanoseconds> EndOfSleep(Nanoseconds now) const {
    constexpr Nanoseconds kTimeToAct = 4 * kMillisecond;
    std::optional<Nanoseconds> earliest;
    for (const auto& [id, thread] : threads_) {
      if (!thread.sleep) continue;
      const Nanoseconds length = std::max<Nanoseconds>(thread.sleep->until - now, 0) + kTimeToAct;
      if (length <=
          (thread.sleep->is_timeout ? std::min(delay_left_, plan_.longest_stall) : delay_left_))
        earliest = Earlier(earliest, now + length);
    }
    return earliest;
  }

  Random random_;
  const ChaosPlan& plan_;
  ChaosThreads& threads_;
  RunSummary& summary_;
  Nanoseconds delay_left_;
  std::vector<Aim> aims_;
  size_t next_ = 0;
  std::map<int, ThreadId> roles_;
  std::map<std::pair<ThreadId, size_t>, int> visits_;
  Nanoseconds computed_ = 0;
};

}  // namespace

std::unique_ptr<Strategy> MakeForcingStrategy(uint64_t seed, const ChaosPlan& plan,
                                              ChaosThreads& threads, RunSummary& summary) {
  return std::make_unique<Forcing>(seed, plan, threads, summary);
}

}  // namespace flakerec
