#pragma once

#include <memory>

#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

namespace flakerec {

// Scheduling under --chaos. It tells `policy` of each step that a thread comes to, lets it choose
// who runs, and calls the perturbations. `policy` outlives it.
std::unique_ptr<Scheduler> MakeChaosScheduler(RecordSession& session, ChaosPolicy& policy);

}  // namespace flakerec
