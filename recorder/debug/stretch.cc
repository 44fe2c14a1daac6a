#include "recorder/debug/stretch.h"

#include <utility>

namespace flakerec::debug {

using Reason = Halt::Reason;

Stretch::Stretch(Checkpoints& checkpoints, Cursor& limit)
    : checkpoints_(checkpoints), limit_event_(limit.event()) {
  if (!limit.is_first_of_event()) limit_mark_.emplace(limit.process());
}

Stretch::Survey Stretch::FindLastHit(const Traps& traps, EventNumber floor,
                                     const std::function<bool()>& is_interrupted) {
  constexpr uint64_t kMaxHits = 100;
  const std::unique_ptr<Cursor> scout = checkpoints_.last().Resume();
  steps_taken_ = 0;
  has_seen_moment_ = false;
  Survey survey;
  for (uint64_t hits = 1;; ++hits) {
    const Halt halt = NextHit(*scout, traps, {is_interrupted, nullptr});
    survey.was_interrupted = halt.reason == Reason::kInterrupt;
    if (halt.reason == Reason::kArrived || halt.reason == Reason::kEnd || survey.was_interrupted)
      return survey;
    // A watchpoint shows after its instruction, which may have been the last of its event.
    const bool is_late = halt.watchpoint && scout->is_first_of_event();
    if ((is_late ? scout->previous_event() : scout->event()) > floor) survey.hits = hits;
    survey.is_crowded = !steps_ && hits > kMaxHits;
    if (survey.is_crowded) return survey;
  }
}

Halt Stretch::GoToHit(Cursor& cursor, const Traps& traps, uint64_t hits) {
  steps_taken_ = 0;
  has_seen_moment_ = false;
  Halt halt;
  while (hits-- > 0) halt = NextHit(cursor, traps, {nullptr, &checkpoints_});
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
