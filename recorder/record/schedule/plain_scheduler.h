#pragma once

#include <functional>
#include <memory>

#include "recorder/record/model/session.h"

namespace flakerec {

// For whatever still changes the results of calls, in a run that has begun under chaos.
struct CallHooks {
  std::function<void(Task&, Call&)> on_entry;
  std::function<void(Task&, Call&, int64_t)> on_exit;
};

// Scheduling without --chaos: as cheap as it can be, and random enough not to hide a race.
std::unique_ptr<Scheduler> MakePlainScheduler(RecordSession& session, CallHooks hooks = {});

}  // namespace flakerec
