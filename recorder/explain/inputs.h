#pragma once

#include <string>
#include <vector>

#include "recorder/explain/replay_inspector.h"

namespace flakerec::explain {

// What the failing case, or else the failing program, took from outside before it failed.
std::vector<Finding> ExplainInputs(ReplayInspector& inspector, const std::string& trace_folder);

}  // namespace flakerec::explain
