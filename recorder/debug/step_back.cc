#include "recorder/debug/step_back.h"

#include <optional>
#include <stdexcept>

#include "recorder/debug/forward_runner.h"
#include "recorder/x86/instruction.h"

namespace flakerec::debug {
namespace {

// Within one event interval, to a mark or else to its end.
class StepBackSearch {
 public:
  StepBackSearch(Checkpoints& checkpoints, Mark* mark) : checkpoints_(checkpoints), mark_(mark) {}

  uint64_t Run() {
    for (bool is_first = true;; is_first = false) {
      std::unique_ptr<Cursor> copy = checkpoints_.last().Resume();
      goal_site_ = mark_ != nullptr ? mark_->site() : copy->interval().end_site();
      if (const auto steps = StepAhead(*copy)) return *steps;
      checkpoints_.Push(*copy);
      // The goal's own site first. Afterwards a breakpoint there is hit only once.
      const Site site = is_first && goal_site_ ? *goal_site_ : copy->interval().site();
      const uint64_t visits = CountVisits(*copy, site);
      GoToLastVisit(site, visits);
    }
  }

 private:
  bool IsAtGoal(EventInterval& interval) const {
    if (interval.is_over() && mark_ != nullptr)
      throw std::runtime_error("the replay has passed the moment that it was looking for");
    return interval.is_over() || (mark_ != nullptr && interval.IsAt(*mark_));
  }

  // Returns the steps to the goal, or else stops where visits can be counted.
  std::optional<uint64_t> StepAhead(Cursor& copy) const {
    constexpr uint64_t kFewSteps = 40;  // A goal this near is stepped to, which needs no forks.
    EventInterval& interval = copy.interval();
    uint64_t steps = 0;
    for (; !IsAtGoal(interval); ++steps) {
      const bool covers_goal =
          goal_site_ && goal_site_->address - interval.ip() - 1 < arch::kJumpSize - 1;
      if (steps >= kFewSteps && !covers_goal && interval.SuitsMark(true)) return std::nullopt;
      interval.Step(nullptr);
    }
    return steps;
  }

  // From the copy's moment on, and before the goal.
  uint64_t CountVisits(Cursor& copy, const Site& site) const {
    Visits visits{site, std::nullopt};
    while (!IsAtGoal(copy.interval())) copy.interval().Continue({.mark = mark_, .visits = &visits});
    const bool counts_goal = goal_site_ && site.address == goal_site_->address && visits.count > 0;
    return visits.count - (counts_goal ? 1 : 0);
  }

  // The checkpoints on the way make it cheap to go back further.
  void GoToLastVisit(const Site& site, uint64_t last) {
    const std::unique_ptr<Cursor> cursor = checkpoints_.last().Resume();
    uint64_t current = cursor->interval().IsAt(site) ? 1 : 0;
    for (uint64_t left = last / 2; current < last; left /= 8) {
      if (last - left <= current) continue;
      Visits visits{site, last - left, current > 0 ? current - 1 : 0};
      const Nanoseconds start = Now();
      while (visits.count < last - left && !cursor->interval().is_over())
        cursor->interval().Continue({.visits = &visits});
      if (cursor->interval().is_over())
        throw std::runtime_error("the replay has passed a visit that it had counted");
      checkpoints_.AddRunningTime(Now() - start);
      checkpoints_.Push(*cursor);
      current = last - left;
    }
  }

  Checkpoints& checkpoints_;
  Mark* mark_;
  std::optional<Site> goal_site_;
};

}  // namespace

uint64_t CheckpointCloseTo(Checkpoints& checkpoints, Cursor& target) {
  const bool is_first = target.is_first_of_event();
  if (is_first && checkpoints.last().event() == target.event()) return 0;
  const EventNumber event = is_first ? target.previous_event().value() : target.event();
  std::optional<Mark> mark;
  if (!is_first) mark.emplace(target.process());

  if (checkpoints.last().event() < event) {
    const std::unique_ptr<Cursor> cursor = checkpoints.last().Resume();
    ForwardRunner{nullptr, &checkpoints}.RunTo(*cursor, {event}, nullptr, false);
    checkpoints.Push(*cursor);
  }
  if (checkpoints.last().Inspect().kind() == Cursor::Kind::kSignal) return 1;
  return StepBackSearch(checkpoints, mark ? &*mark : nullptr).Run();
}

}  // namespace flakerec::debug
