#include "recorder/debug/forward_runner.h"

#include <utility>

namespace flakerec::debug {
namespace {

using Kind = Cursor::Kind;

bool HasArrived(Cursor& cursor, const Destination& destination) {
  if (destination.thread)
    return cursor.thread() == destination.thread && cursor.kind() != Kind::kEnd;
  if (cursor.event() != destination.event || cursor.kind() != Kind::kInstruction)
    return cursor.event() >= destination.event;
  return destination.mark != nullptr ? cursor.interval().IsAt(*destination.mark)
                                     : cursor.interval().calls_made() >= destination.calls;
}

}  // namespace

std::optional<Halt> TrapAt(Cursor& cursor, const Traps& traps) {
  if (traps.only_thread.value_or(cursor.thread()) != cursor.thread()) return std::nullopt;
  if (cursor.kind() == Kind::kInstruction && cursor.interval().IsAtBreakpoint(traps))
    return Halt{Halt::Reason::kBreakpoint, cursor.thread()};
  if (cursor.kind() != Kind::kSignal) return std::nullopt;
  const auto signal = static_cast<size_t>(cursor.signal().signal);
  if (signal < traps.signals.size() && traps.signals[signal])
    return Halt{Halt::Reason::kSignal, cursor.thread()};
  return std::nullopt;
}

std::optional<Halt> HaltFor(const std::optional<WatchHit>& hit, const Traps* traps) {
  if (!hit || traps->only_thread.value_or(hit->thread) != hit->thread) return std::nullopt;
  return Halt{Halt::Reason::kWatchpoint, hit->thread, hit->watchpoint};
}

bool SuitsCheckpoint(Cursor& cursor, int steps) {
  constexpr int kStepsForLongInstruction = 12;  // As when a point is recorded.
  return cursor.is_first_of_event() ||
         cursor.interval().SuitsMark(steps >= kStepsForLongInstruction);
}

Halt ForwardRunner::RunTo(Cursor& cursor, const Destination& destination, const Traps* traps,
                          bool leave) const {
  constexpr Nanoseconds kPollInterval = 50 * kMillisecond;  // How long Ctrl-C may wait.
  // A loop may have no instruction that suits, and is then left to run for a while.
  constexpr int kMaxSteps = 200;
  const auto next_pause = [&] {
    return Now() + (checkpoints != nullptr ? checkpoints->TimeToNext() : kPollInterval);
  };
  Nanoseconds pause_at = next_pause();
  WatchFastForward own_fast_forward;
  WatchFastForward& fast_forward =
      shared_fast_forward != nullptr ? *shared_fast_forward : own_fast_forward;
  fast_forward.Restart();
  for (int steps = 0;;) {
    if (HasArrived(cursor, destination)) return {Halt::Reason::kArrived, cursor.thread()};
    if (cursor.kind() == Kind::kEnd) return {Halt::Reason::kEnd, cursor.thread()};
    if (!std::exchange(leave, false) && traps != nullptr) {
      if (const auto halt = TrapAt(cursor, *traps)) return *halt;
    }
    if (steps > 0 &&
        (steps > kMaxSteps || checkpoints == nullptr || SuitsCheckpoint(cursor, steps))) {
      if (checkpoints != nullptr && steps <= kMaxSteps) checkpoints->Push(cursor);
      if (is_interrupted && is_interrupted()) return {Halt::Reason::kInterrupt, cursor.thread()};
      pause_at = steps > kMaxSteps ? Now() + kPollInterval : next_pause();
      steps = 0;
    }

    const Nanoseconds start = Now();
    RunLimits limits{.traps = traps, .pause_at = pause_at};
    if (!destination.thread &&
        (traps == nullptr || (traps->breakpoints.empty() && traps->watchpoints.empty())))
      limits.skips_until = destination.event;
    if (cursor.event() == destination.event) limits.mark = destination.mark;
    if (cursor.event() == destination.event && destination.calls > 0)
      limits.pause_after_calls = destination.calls;
    if (start >= pause_at) ++steps;
    const std::optional<WatchHit> hit =
        steps > 0 ? cursor.Step(traps) : fast_forward.Continue(cursor, limits);
    if (checkpoints != nullptr) checkpoints->AddRunningTime(Now() - start);
    if (const auto halt = HaltFor(hit, traps)) return *halt;
  }
}

}  // namespace flakerec::debug
