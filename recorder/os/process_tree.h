#pragma once

#include <set>

#include "traces_schema/ids.h"

namespace flakerec {

// Whether `ancestor` is the process itself, or above it.
bool DescendsFrom(ThreadId process, ThreadId ancestor);

// For processes that we do not trace, and whose children we therefore do not know.
void KillWithDescendants(std::set<ThreadId> processes);

}  // namespace flakerec
