#pragma once

#include <memory>
#include <vector>

#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/schedule/plain_scheduler.h"

namespace flakerec {

// For a run that has spent its allowance: the perturbations go on changing its calls, and counted
// probes take the place of breakpoints.
std::unique_ptr<ChaosRemainder> MakeRemainder(
    RecordSession& session, ChaosPolicy& policy,
    std::vector<std::unique_ptr<Perturbation>> perturbations);

}  // namespace flakerec
