#pragma once

#include <functional>
#include <optional>
#include <set>

#include "recorder/debug/cursor.h"

namespace flakerec::debug {

// Moves a cursor as Cursor::Dash does. Where page protection stands in for watchpoints, a loop that
// writes elsewhere on a watched page would crawl. This then runs it unwatched for a while at a
// time. A stride that changes a watched value or leaves the loop is taken back, and halved by turns
// of the loop.
class Skimmer {
 public:
  // For a cursor at another moment.
  void Restart();
  std::optional<WatchHit> Dash(Cursor& cursor, const Plan& plan);

 private:
  void Skim(Cursor& cursor, const Plan& plan);
  // Takes the move back unless it has hidden nothing.
  bool Try(Cursor& cursor, const Traps& traps, const std::function<void(Leg&)>& move) const;
  NeedlessFaults NextFaults(Cursor& cursor, const Traps& traps, uint64_t count) const;
  // Whether the loop goes on.
  bool LearnLoop(Cursor& cursor, const Traps& traps);

  EventNumber event_{};
  NeedlessFaults faults_;
  std::set<Address> known_loop_;
  Nanoseconds skimmed_ = 0;  // Since the last stride that was taken back.
};

}  // namespace flakerec::debug
