#pragma once

#include <memory>

#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

// A test's *set-up* is what its first thread does before it learns or changes anything that could
// differ between two runs: loading, static initialisers, and any computation up to its first file,
// clock reading, thread or output. A hunt need not repeat that in every run.
namespace flakerec {

// It suspends the thread just before the first thing that is not set-up. `policy` has the start
// conditions, and outlives it.
std::unique_ptr<Scheduler> MakeSetUpScheduler(RecordSession& session, ChaosPolicy& policy);

bool HasEndedSetUp(const RecordSession& session);

}  // namespace flakerec
