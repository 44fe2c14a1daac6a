#include "recorder/debug/skimmer.h"

#include <algorithm>
#include <vector>

#include "recorder/debug/checkpoints.h"

namespace flakerec::debug {
namespace {

// About what it costs to skim to a change.
constexpr uint64_t kFaultsBeforeSkimming = 200;

bool WatchesReads(const Traps& traps) {
  return std::ranges::any_of(traps.watchpoints, [](const Watchpoint& watchpoint) {
    return watchpoint.kind != Watchpoint::Kind::kWrite;
  });
}

std::vector<Bytes> WatchedValues(Cursor& cursor, const Traps& traps) {
  std::vector<Bytes> values;
  values.reserve(traps.watchpoints.size());
  for (const Watchpoint& watchpoint : traps.watchpoints)
    values.push_back(cursor.process().memory().Read(watchpoint.range));
  return values;
}

// Leaves the cursor where it was.
void LookAhead(Cursor& cursor, Plan plan, Nanoseconds time) {
  const Checkpoint here(cursor);
  const HeldOutput unseen(cursor.replayer().context());
  plan.pause_at = Now() + time;
  cursor.leg().Dash(plan);
  cursor.Swap(here.Inspect());
}

// The turns of the loop in about that time, none of them past a reason to stop.
Visits CountTurns(Cursor& cursor, Plan plan, Nanoseconds time) {
  const Site own = cursor.leg().site();
  // Were the goal's site in the loop, counting at another would stop at every turn.
  const auto goal = plan.mark != nullptr ? plan.mark->site() : cursor.leg().end_site();
  Visits visits{goal.value_or(own), std::nullopt};
  plan.visits = &visits;
  LookAhead(cursor, plan, time);
  if (goal && visits.count <= 2) {
    visits = {own, std::nullopt};
    LookAhead(cursor, plan, time);
  }
  return visits;
}

}  // namespace

void Skimmer::Restart() {
  constexpr uint64_t kFaultsInKnownLoop = 4;
  faults_ = {known_loop_, kFaultsBeforeSkimming - kFaultsInKnownLoop};
}

std::optional<WatchHit> Skimmer::Dash(Cursor& cursor, const Plan& plan) {
  if (cursor.event() != event_) Restart();
  event_ = cursor.event();
  if (faults_.repeats < kFaultsBeforeSkimming || WatchesReads(*plan.traps)) {
    faults_.pause_at_count = faults_.count + kFaultsBeforeSkimming - faults_.repeats;
    Plan counting = plan;
    counting.needless_faults = &faults_;
    const std::optional<WatchHit> hit = cursor.Dash(counting);
    // A stride from another loop into the known one must not pass for looping.
    if (!known_loop_.empty() && faults_.instructions != known_loop_) {
      known_loop_.clear();
      faults_ = {};
    }
    return hit;
  }
  if (!cursor.leg().SuitsMark(true)) return cursor.Step(plan.traps);
  if (!known_loop_.empty() || LearnLoop(cursor, *plan.traps)) Skim(cursor, plan);
  return std::nullopt;
}

void Skimmer::Skim(Cursor& cursor, const Plan& plan) {
  // Each costs two forks, but Ctrl-C waits for its end.
  constexpr Nanoseconds kLongestStride = 400 * kMillisecond;
  const Nanoseconds time = std::clamp(skimmed_, 20 * kMillisecond, kLongestStride);
  Traps unwatched = *plan.traps;
  unwatched.watchpoints.clear();
  Plan blind = plan;
  blind.traps = &unwatched;
  const auto stride = [&](Leg& leg) {
    blind.pause_at = Now() + time;
    leg.Dash(blind);
  };
  skimmed_ = Try(cursor, *plan.traps, stride) ? skimmed_ + time : 0;
  if (skimmed_ > 0) return;

  const Visits turns = CountTurns(cursor, blind, time);
  for (uint64_t left = turns.count; left > 2;) {
    const uint64_t half = (left + 1) / 2;
    const auto go_half_way = [&](Leg& leg) {
      Visits visits{turns.site, half};
      while (visits.count < half && !leg.is_over()) leg.Dash({.visits = &visits});
    };
    left = Try(cursor, *plan.traps, go_half_way) ? left - half + 1 : half;
  }
  known_loop_.clear();
  faults_ = {};
}

bool Skimmer::Try(Cursor& cursor, const Traps& traps, const std::function<void(Leg&)>& move) const {
  const std::vector<Bytes> values = WatchedValues(cursor, traps);
  const Checkpoint start(cursor);
  HeldOutput output(cursor.replayer().context());
  move(cursor.leg());
  if (cursor.leg().is_over() || WatchedValues(cursor, traps) != values ||
      NextFaults(cursor, traps, 2).repeats < 2) {
    cursor.Swap(start.Inspect());
    return false;
  }
  output.Release();
  return true;
}

NeedlessFaults Skimmer::NextFaults(Cursor& cursor, const Traps& traps, uint64_t count) const {
  Traps watching;
  watching.watchpoints = traps.watchpoints;
  NeedlessFaults faults{.instructions = faults_.instructions, .pause_at_count = count};
  LookAhead(cursor, {.traps = &watching, .needless_faults = &faults},
            static_cast<int64_t>(count) * 10 * kMillisecond);
  return faults;
}

// An instruction that a search has moved into its stub has faulted at another address so far.
bool Skimmer::LearnLoop(Cursor& cursor, const Traps& traps) {
  const uint64_t turn = std::min<uint64_t>(faults_.instructions.size() + 2, kFaultsBeforeSkimming);
  const NeedlessFaults next = NextFaults(cursor, traps, 2 * turn);
  if (next.repeats < turn) {
    faults_ = {};
    return false;
  }
  known_loop_ = faults_.instructions = next.instructions;
  return true;
}

}  // namespace flakerec::debug
