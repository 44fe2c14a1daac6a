#include "recorder/debug/stretch.h"

#include <utility>

namespace flakerec::debug {

using Reason = Halt::Reason;

Stretch::Stretch(Checkpoints& checkpoints, Cursor& limit)
    : checkpoints_(checkpoints), limit_event_(limit.event()) {
  if (!limit.is_first_of_event()) limit_mark_.emplace(limit.process());
}

Stretch::Survey Stretch::FindLastHit(const Traps& traps, EventNumber floor, Skimmer& skimmer,
                                     const std::function<bool()>& is_interrupted) {
  constexpr uint64_t kMaxHits = 100;
  constexpr uint64_t kFewEvents = 4;
  constexpr Nanoseconds kPatience = 300 * kMillisecond;
  const std::unique_ptr<Cursor> scout = checkpoints_.last().Resume();
  steps_taken_ = 0;
  has_seen_moment_ = false;
  const bool may_skim = !steps_ && !traps.watchpoints.empty() &&
                        scout->kind() != Cursor::Kind::kEnd &&
                        !scout->process().HasDebugRegisters();
  // Faults on watched pages are as slow to go through as hits are.
  const bool can_be_halved = Raw(limit_event_) > Raw(scout->event()) + kFewEvents;
  const Nanoseconds too_long = Now() + kPatience;
  Survey survey;
  const auto gives_up = [&] {
    survey.was_interrupted = is_interrupted && is_interrupted();
    survey.is_crowded = may_skim && can_be_halved && Now() > too_long;
    return survey.was_interrupted || survey.is_crowded;
  };
  for (uint64_t hits = 1;; ++hits) {
    const Halt halt = NextHit(*scout, traps, {gives_up, nullptr, &skimmer});
    if (halt.reason == Reason::kArrived || halt.reason == Reason::kEnd ||
        halt.reason == Reason::kInterrupt)
      return survey;
    // A watchpoint shows after its instruction, which may have been the last of its event.
    const bool is_late = halt.watchpoint && scout->is_first_of_event();
    if ((is_late ? scout->previous_event() : scout->event()) > floor) {
      survey.hits = hits;
      if (may_skim) kept_hit_.emplace(Checkpoint(*scout), halt);
    }
    survey.is_crowded = !steps_ && hits > kMaxHits;
    if (survey.is_crowded) return survey;
  }
}

Halt Stretch::GoToHit(std::unique_ptr<Cursor>& cursor, const Traps& traps, uint64_t hits) {
  cursor = (kept_hit_ ? kept_hit_->first : checkpoints_.last()).Resume();
  if (kept_hit_) return kept_hit_->second;
  steps_taken_ = 0;
  has_seen_moment_ = false;
  Halt halt;
  while (hits-- > 0) halt = NextHit(*cursor, traps, {nullptr, &checkpoints_});
  return halt;
}

Halt Stretch::NextHit(Cursor& cursor, const Traps& traps, const Traveller& traveller) {
  if (!steps_) {
    const Halt halt = traveller.Go(cursor, {limit_event_, limit_mark_ ? &*limit_mark_ : nullptr},
                                   &traps, has_seen_moment_);
    has_seen_moment_ = !halt.watchpoint;
    return halt;
  }
  while (steps_taken_ < *steps_) {
    if (!std::exchange(has_seen_moment_, true)) {
      if (const auto halt = TrapAt(cursor, traps)) return *halt;
    }
    ++steps_taken_;
    has_seen_moment_ = false;
    if (const auto halt = HaltFor(cursor.Step(&traps), &traps)) return *halt;
  }
  return {Reason::kArrived, cursor.thread()};
}

}  // namespace flakerec::debug
