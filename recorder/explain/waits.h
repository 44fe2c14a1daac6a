#pragma once

#include <vector>

#include "recorder/explain/replay_inspector.h"

namespace flakerec::explain {

// Who waits for what, and who holds it, in each process that was alive at the end.
std::vector<Finding> ExplainWaits(ReplayInspector& inspector, bool is_deadlock);

}  // namespace flakerec::explain
