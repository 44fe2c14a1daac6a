#pragma once

#include <vector>

#include "recorder/explain/replay_inspector.h"
#include "traces_schema/manifest.h"

namespace flakerec::explain {

// Whether a hunt has shown that the test fails with this schedule, and passes with nothing forced.
bool IsProvenCause(const Manifest::Schedule& schedule);

// The races and delays that --chaos brought about.
std::vector<Finding> ExplainPauses(ReplayInspector& inspector, const Manifest::Schedule& schedule,
                                   bool names_locks);

// How the schedule was found and tested, in a sentence or two.
std::string DescribeEvidence(const Manifest::Schedule& schedule);

}  // namespace flakerec::explain
