#pragma once

#include <functional>
#include <optional>
#include <set>

#include "recorder/debug/cursor.h"

namespace flakerec::debug {

// Moves a cursor as Cursor::Continue does. Where page protection stands in for watchpoints, a loop
// that writes elsewhere on a watched page would crawl. This then runs it unwatched for a while at a
// time. A run that changes a watched value or leaves the loop is taken back, and halved by turns of
// the loop.
class WatchFastForward {
 public:
  // For a cursor at another moment.
  void Restart();
  std::optional<WatchHit> Continue(Cursor& cursor, const RunLimits& limits);

 private:
  void FastForward(Cursor& cursor, const RunLimits& limits);
  // Undoes the move, and returns false, if it may have passed over a change to a watched value.
  bool Try(Cursor& cursor, const Traps& traps,
           const std::function<void(EventInterval&)>& move) const;
  bool IsStillInLoop(Cursor& cursor, const Traps& traps) const;

  EventNumber event_{};
  NeedlessFaults faults_;
  std::set<Address> known_loop_;
  Nanoseconds unwatched_time_ = 0;  // Since the last unwatched run that was taken back.
};

}  // namespace flakerec::debug
