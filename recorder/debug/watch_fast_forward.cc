#include "recorder/debug/watch_fast_forward.h"

#include <algorithm>
#include <vector>

#include "recorder/debug/checkpoints.h"

namespace flakerec::debug {
namespace {

// So many faults cost about as much as a fast-forward to a change does.
constexpr uint64_t kFaultsBeforeFastForward = 200;

bool WatchesReads(const Traps& traps) {
  return std::ranges::any_of(traps.watchpoints, [](const Watchpoint& watchpoint) {
    return watchpoint.kind != Watchpoint::Kind::kWrite;
  });
}

// Leaves the cursor where it was.
void LookAhead(Cursor& cursor, RunLimits limits, Nanoseconds time) {
  const Checkpoint here(cursor);
  const HeldOutput unseen(cursor.replayer().context());
  limits.pause_at = Now() + time;
  cursor.interval().Continue(limits);
  cursor.Swap(here.Inspect());
}

// The turns of the loop in about that time, none of them past a reason to stop.
Visits CountTurns(Cursor& cursor, RunLimits limits, Nanoseconds time) {
  const Site own = cursor.interval().site();
  // Were the goal's site in the loop, counting at another would stop at every turn.
  const auto goal = limits.mark != nullptr ? limits.mark->site() : cursor.interval().end_site();
  Visits visits{goal.value_or(own), std::nullopt};
  limits.visits = &visits;
  LookAhead(cursor, limits, time);
  if (goal && visits.count <= 2) {
    visits = {own, std::nullopt};
    LookAhead(cursor, limits, time);
  }
  return visits;
}

}  // namespace

void WatchFastForward::Restart() {
  constexpr uint64_t kFaultsInKnownLoop = 4;  // Enough to tell that the thread is still in it.
  faults_ = {known_loop_, kFaultsBeforeFastForward - kFaultsInKnownLoop};
}

std::optional<WatchHit> WatchFastForward::Continue(Cursor& cursor, const RunLimits& limits) {
  if (cursor.event() != event_) Restart();
  event_ = cursor.event();
  if (faults_.repeats < kFaultsBeforeFastForward || WatchesReads(*limits.traps)) {
    faults_.pause_at_count = faults_.count + kFaultsBeforeFastForward - faults_.repeats;
    RunLimits counting = limits;
    counting.needless_faults = &faults_;
    const std::optional<WatchHit> hit = cursor.Continue(counting);
    // The thread is in another loop. An unwatched run from it might end in the known one, and be
    // taken for one that never left.
    if (!known_loop_.empty() && faults_.instructions != known_loop_) {
      known_loop_.clear();
      faults_ = {};
    }
    return hit;
  }
  if (!cursor.interval().SuitsMark(true)) return cursor.Step(limits.traps);
  known_loop_ = faults_.instructions;
  FastForward(cursor, limits);
  return std::nullopt;
}

void WatchFastForward::FastForward(Cursor& cursor, const RunLimits& limits) {
  // Each costs two forks, but Ctrl-C waits for its end.
  constexpr Nanoseconds kLongestRun = 400 * kMillisecond;
  const Nanoseconds time = std::clamp(unwatched_time_, 20 * kMillisecond, kLongestRun);
  Traps unwatched = *limits.traps;
  unwatched.watchpoints.clear();
  RunLimits unwatched_limits = limits;
  unwatched_limits.traps = &unwatched;
  const auto run_unwatched = [&](EventInterval& interval) {
    unwatched_limits.pause_at = Now() + time;
    interval.Continue(unwatched_limits);
  };
  unwatched_time_ = Try(cursor, *limits.traps, run_unwatched) ? unwatched_time_ + time : 0;
  if (unwatched_time_ > 0) return;

  const Visits turns = CountTurns(cursor, unwatched_limits, time);
  for (uint64_t left = turns.count; left > 2;) {
    const uint64_t half = (left + 1) / 2;
    const auto go_half_way = [&](EventInterval& interval) {
      Visits visits{turns.site, half};
      while (visits.count < half && !interval.is_over()) interval.Continue({.visits = &visits});
    };
    left = Try(cursor, *limits.traps, go_half_way) ? left - half + 1 : half;
  }
  known_loop_.clear();
  faults_ = {};
}

bool WatchFastForward::Try(Cursor& cursor, const Traps& traps,
                           const std::function<void(EventInterval&)>& move) const {
  const std::vector<Bytes> values = WatchedValues(cursor.process().memory(), traps.watchpoints);
  const Checkpoint start(cursor);
  HeldOutput output(cursor.replayer().context());
  move(cursor.interval());
  if (cursor.interval().is_over() ||
      WatchedValues(cursor.process().memory(), traps.watchpoints) != values ||
      !IsStillInLoop(cursor, traps)) {
    cursor.Swap(start.Inspect());
    return false;
  }
  output.Release();
  return true;
}

// It is if its next two faults come soon, and from the loop's instructions.
bool WatchFastForward::IsStillInLoop(Cursor& cursor, const Traps& traps) const {
  Traps watching;
  watching.watchpoints = traps.watchpoints;
  NeedlessFaults faults{.instructions = known_loop_, .pause_at_count = 2};
  LookAhead(cursor, {.traps = &watching, .needless_faults = &faults}, 20 * kMillisecond);
  return faults.repeats >= 2;
}

}  // namespace flakerec::debug
