#pragma once

#include <functional>
#include <optional>

#include "recorder/debug/cursor.h"

namespace flakerec::debug {

// Moves a cursor as Cursor::Dash does. Where page protection stands in for watchpoints, a loop that
// writes elsewhere on a watched page would crawl. This then runs it unwatched for a while at a
// time. A stride that changes a watched value or leaves the loop is taken back, and halved by turns
// of the loop.
class Skimmer {
 public:
  std::optional<WatchHit> Dash(Cursor& cursor, const Plan& plan);

 private:
  void Skim(Cursor& cursor, const Plan& plan);
  // Takes the move back unless it has hidden nothing.
  bool Try(Cursor& cursor, const Traps& traps, const std::function<void(Leg&)>& move) const;
  bool IsStillLooping(Cursor& cursor, const Traps& traps) const;

  EventNumber event_{};
  NeedlessFaults faults_;
};

}  // namespace flakerec::debug
