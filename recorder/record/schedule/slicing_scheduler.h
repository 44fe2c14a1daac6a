#pragma once

#include "recorder/record/model/session.h"

namespace flakerec {

// What plain and chaos scheduling have in common: time slices, and how they end.
//
// A thread with no rival is never preempted. Once its slice is over, the scheduler first asks for a
// stop at its next syscall, where a switch is cheap. Only if none comes does it interrupt the
// thread, which costs a hash of memory. SchedulingPolicy supplies the lengths and the random
// choices.
class SlicingScheduler : public Scheduler {
 public:
  explicit SlicingScheduler(RecordSession& session) : session_(session) {}

  void OnSpawn(Task& parent, Task& child, uint64_t clone_flags) override;
  void OnNativeRun(Task& task) override;
  void OnResume(Task& task, bool takes_signal) override;
  Next OnSliceOver(Task& task, bool was_over) final;
  Next OnInterrupt(Task& task, bool must_stop) final;
  void OnYield(Task& task) override;
  Next AfterCall(Task& task, const EndedCall& call) final;

 protected:
  // For a thread that could go on. `hands_over` is the policy's wish, if the call woke a thread.
  virtual bool GivesWayAfter(Task& task, const EndedCall& call, bool hands_over) = 0;
  virtual bool IgnoresYield(const Task& /*task*/) { return false; }
  // Whether a short slice that ends here is unlikely to find a race.
  virtual bool IsPoorPlaceForRace(Task& task) const;

  SchedulingPolicy& slices() const { return session_.turns.policy(); }

  RecordSession& session_;
};

}  // namespace flakerec
