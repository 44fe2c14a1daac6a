#pragma once

#include "recorder/record/detach/progress_watch.h"
#include "recorder/record/model/session.h"

namespace flakerec {

// Estimates the wall time that recording has added to the test, from three parts: the recorder's
// own work and stops, buffered calls, and the time for which threads have waited for their turn.
//
// It leaves out periods in which the test makes no progress, since a test that spins or polls in
// vain would take as long natively. So a hung test keeps its recording.
class OverheadMeter {
 public:
  explicit OverheadMeter(Nanoseconds limit);

  // Around each wait of the recorder's for a stop.
  void NoteSleep(const RecordSession& session);
  void NoteWaking(RecordSession& session);

  bool is_over_limit() const { return added_ >= limit_; }
  Nanoseconds added() const { return added_; }

 private:
  Nanoseconds limit_;
  Nanoseconds period_;
  int core_count_;
  ProgressWatch progress_;

  Nanoseconds added_ = 0;
  Nanoseconds in_period_ = 0;
  Nanoseconds noted_at_ = Now();
  double lost_share_ = 0;  // Of the present sleep.
  int64_t wakings_in_period_ = 0;
  uint64_t buffered_call_count_ = 0;  // At the start of the period.
};

}  // namespace flakerec
