#pragma once

#include "recorder/probe/probe_map.h"
#include "recorder/record/model/task.h"

namespace flakerec {

// Has the thread do the instruction under the probe's breakpoint, which stays in place. A plain
// move is emulated, which saves a stop.
void StepOver(Task& task, const Probe& probe);

}  // namespace flakerec
