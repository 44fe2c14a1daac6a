#include "recorder/debug/checkpoint_interval.h"

#include <utility>

namespace flakerec::debug {

using Reason = Halt::Reason;

CheckpointInterval::CheckpointInterval(Checkpoints& checkpoints, Cursor& limit)
    : checkpoints_(checkpoints), limit_event_(limit.event()) {
  if (!limit.is_first_of_event()) limit_mark_.emplace(limit.process());
}

CheckpointInterval::HitScan CheckpointInterval::FindLastHit(
    const Traps& traps, EventNumber floor, WatchFastForward& fast_forward,
    const std::function<bool()>& is_interrupted) {
  // Each costs stops; with more, halving the interval is cheaper.
  constexpr uint64_t kMaxHits = 100;
  constexpr uint64_t kFewEvents = 4;  // An interval of fewer has no useful halves.
  constexpr Nanoseconds kLongestScan = 300 * kMillisecond;  // Keeps a reverse command responsive.
  const std::unique_ptr<Cursor> copy = checkpoints_.last().Resume();
  steps_taken_ = 0;
  has_seen_moment_ = false;
  const bool may_fast_forward = !steps_ && !traps.watchpoints.empty() &&
                                copy->kind() != Cursor::Kind::kEnd &&
                                !copy->process().HasDebugRegisters();
  // Faults on watched pages are as slow to go through as hits are.
  const bool can_be_halved = Raw(limit_event_) > Raw(copy->event()) + kFewEvents;
  const Nanoseconds too_long = Now() + kLongestScan;
  HitScan scan;
  const auto gives_up = [&] {
    scan.was_interrupted = is_interrupted && is_interrupted();
    scan.has_too_many_hits = may_fast_forward && can_be_halved && Now() > too_long;
    return scan.was_interrupted || scan.has_too_many_hits;
  };
  for (uint64_t hits = 1;; ++hits) {
    const Halt halt = NextHit(*copy, traps, {gives_up, nullptr, &fast_forward});
    if (halt.reason == Reason::kArrived || halt.reason == Reason::kEnd ||
        halt.reason == Reason::kInterrupt)
      return scan;
    // A watchpoint shows after its instruction, which may have been the last of its event.
    const bool is_late = halt.watchpoint && copy->is_first_of_event();
    if ((is_late ? copy->previous_event() : copy->event()) > floor) {
      scan.hits = hits;
      if (may_fast_forward) kept_hit_.emplace(Checkpoint(*copy), halt);
    }
    scan.has_too_many_hits = !steps_ && hits > kMaxHits;
    if (scan.has_too_many_hits) return scan;
  }
}

Halt CheckpointInterval::GoToHit(std::unique_ptr<Cursor>& cursor, const Traps& traps,
                                 uint64_t hits) {
  cursor = (kept_hit_ ? kept_hit_->first : checkpoints_.last()).Resume();
  if (kept_hit_) return kept_hit_->second;
  steps_taken_ = 0;
  has_seen_moment_ = false;
  Halt halt;
  while (hits-- > 0) halt = NextHit(*cursor, traps, {nullptr, &checkpoints_});
  return halt;
}

Halt CheckpointInterval::NextHit(Cursor& cursor, const Traps& traps, const ForwardRunner& runner) {
  if (!steps_) {
    const Halt halt = runner.RunTo(cursor, {limit_event_, limit_mark_ ? &*limit_mark_ : nullptr},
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
