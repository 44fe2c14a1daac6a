#pragma once

#include <memory>

#include "recorder/record/model/session.h"

namespace flakerec {

// What goes on disturbing a run that has begun under chaos. The hooks are as in Scheduler.
class ChaosRemainder {
 public:
  virtual ~ChaosRemainder() = default;

  virtual void BeforeResume(Task& task) = 0;
  virtual void OnCallEntry(Task& task, Call& call) = 0;
  virtual void OnCallExit(Task& task, Call& call, int64_t result) = 0;
};

// Scheduling without --chaos: as cheap as it can be, and random enough not to hide a race.
std::unique_ptr<Scheduler> MakePlainScheduler(RecordSession& session,
                                              std::unique_ptr<ChaosRemainder> remainder = nullptr);

}  // namespace flakerec
