#pragma once

#include <functional>
#include <optional>

#include "recorder/debug/checkpoints.h"
#include "recorder/debug/cursor.h"
#include "recorder/debug/watch_fast_forward.h"

namespace flakerec::debug {

// Why a replay has stopped.
struct Halt {
  enum class Reason { kArrived, kBreakpoint, kWatchpoint, kSignal, kInterrupt, kStart, kEnd };
  Reason reason = Reason::kArrived;
  ThreadId thread{};
  std::optional<Watchpoint> watchpoint = std::nullopt;
};

// The first moment that is in `event` and meets the other conditions, or that is later.
struct Destination {
  EventNumber event{UINT64_MAX};
  Mark* mark = nullptr;
  size_t calls = 0;
  // Instead, any moment of this thread.
  std::optional<ThreadId> thread = std::nullopt;
};

// Moves cursors forwards.
struct ForwardRunner {
  // Asked now and then whether the user wants to stop.
  std::function<bool()> is_interrupted;
  // Gets a checkpoint now and then, if there is one.
  Checkpoints* checkpoints = nullptr;
  // If set, the loop that it has found is still known in the next call.
  WatchFastForward* shared_fast_forward = nullptr;

  // Stops at the first trap on the way. One at the moment that it starts from counts unless
  // `leave`.
  Halt RunTo(Cursor& cursor, const Destination& destination, const Traps* traps, bool leave) const;
};

// The breakpoint or signal at the cursor's moment.
std::optional<Halt> TrapAt(Cursor& cursor, const Traps& traps);
std::optional<Halt> HaltFor(const std::optional<WatchHit>& hit, const Traps* traps);

// Whether a checkpoint here can be recognised again, by its event or by a Mark. After many `steps`
// in search of such a place, one that is slower to find will do.
bool SuitsCheckpoint(Cursor& cursor, int steps);

}  // namespace flakerec::debug
