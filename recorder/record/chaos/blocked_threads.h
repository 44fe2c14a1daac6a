#pragma once

#include "recorder/record/model/session.h"

namespace flakerec {

// Sees when every thread waits, with no timeout, for something that only another could do. It says
// no when in doubt.
class DeadlockWatch {
 public:
  // For when the recorder has nothing else to do.
  bool IsDeadlocked(RecordSession& session);
  std::optional<Nanoseconds> next_look() const { return next_look_; }

 private:
  std::optional<Nanoseconds> next_look_;
  EventNumber latest_event_{};
  bool was_stuck_ = false;
};

}  // namespace flakerec
