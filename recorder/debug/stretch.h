#pragma once

#include <cstdint>
#include <optional>

#include "recorder/debug/travel.h"

namespace flakerec::debug {

// The moments from the last checkpoint up to, but not including, a later one.
class Stretch {
 public:
  // Ends after that many steps.
  Stretch(Checkpoints& checkpoints, uint64_t steps) : checkpoints_(checkpoints), steps_(steps) {}
  // Ends at `limit`, which suits a checkpoint.
  Stretch(Checkpoints& checkpoints, Cursor& limit);

  struct Survey {
    uint64_t hits = 0;        // Up to the last that counts.
    bool is_crowded = false;  // It has too many hits to go through one by one.
    bool was_interrupted = false;
  };

  // Hits in events up to `floor` do not count.
  Survey FindLastHit(const Traps& traps, EventNumber floor,
                     const std::function<bool()>& is_interrupted);

  // Moves a cursor from the stretch's start through that many hits.
  Halt GoToHit(Cursor& cursor, const Traps& traps, uint64_t hits);

 private:
  Halt NextHit(Cursor& cursor, const Traps& traps, const Traveller& traveller);

  Checkpoints& checkpoints_;
  std::optional<uint64_t> steps_;
  EventNumber limit_event_{};
  std::optional<Mark> limit_mark_;

  uint64_t steps_taken_ = 0;
  bool has_seen_moment_ = false;
};

}  // namespace flakerec::debug
