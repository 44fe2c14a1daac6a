#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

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
  Survey FindLastHit(const Traps& traps, EventNumber floor, Skimmer& skimmer,
                     const std::function<bool()>& is_interrupted);

  // Leaves a cursor at the hit that the last survey found.
  Halt GoToHit(std::unique_ptr<Cursor>& cursor, const Traps& traps, uint64_t hits);

 private:
  Halt NextHit(Cursor& cursor, const Traps& traps, const Traveller& traveller);

  Checkpoints& checkpoints_;
  std::optional<uint64_t> steps_;
  EventNumber limit_event_{};
  std::optional<Mark> limit_mark_;

  // What a Skimmer passes over varies, so where one may run, hits cannot be counted off again.
  std::optional<std::pair<Checkpoint, Halt>> kept_hit_;
  uint64_t steps_taken_ = 0;
  bool has_seen_moment_ = false;
};

}  // namespace flakerec::debug
