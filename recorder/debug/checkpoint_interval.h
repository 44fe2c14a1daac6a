#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "recorder/debug/forward_runner.h"

namespace flakerec::debug {

// The moments from the last checkpoint up to, but not including, a later one.
class CheckpointInterval {
 public:
  // Ends after that many steps.
  CheckpointInterval(Checkpoints& checkpoints, uint64_t steps)
      : checkpoints_(checkpoints), steps_(steps) {}
  // Ends at `limit`, which suits a checkpoint.
  CheckpointInterval(Checkpoints& checkpoints, Cursor& limit);

  struct HitScan {
    uint64_t hits = 0;               // Up to the last that counts.
    bool has_too_many_hits = false;  // The caller should split the interval.
    bool was_interrupted = false;
  };

  // Hits in events up to `floor` do not count.
  HitScan FindLastHit(const Traps& traps, EventNumber floor, WatchFastForward& fast_forward,
                      const std::function<bool()>& is_interrupted);

  // Leaves a cursor at the hit that the last scan found.
  Halt GoToHit(std::unique_ptr<Cursor>& cursor, const Traps& traps, uint64_t hits);

 private:
  Halt NextHit(Cursor& cursor, const Traps& traps, const ForwardRunner& runner);

  Checkpoints& checkpoints_;
  std::optional<uint64_t> steps_;
  EventNumber limit_event_{};
  std::optional<Mark> limit_mark_;

  // What a WatchFastForward passes over varies, so where one may run, hits cannot be counted off
  // again.
  std::optional<std::pair<Checkpoint, Halt>> kept_hit_;
  uint64_t steps_taken_ = 0;
  bool has_seen_moment_ = false;
};

}  // namespace flakerec::debug
