#pragma once

#include "recorder/probe/probe_map.h"
#include "recorder/record/model/task.h"
#include "recorder/schedule/step.h"

namespace flakerec {

// The memory that a thread at the probe is about to touch. Empty if there is none.
AddressRange AccessedBy(Task& task, const Probe& probe);

// The C library's record of the thread.
AddressRange DescriptorOf(const Task& task);

// The same as a step, whose sharing is guessed from where that memory is. Nothing if it is
// constant, or the C library's own.
std::optional<Step> StepAt(Task& task, const Probe& probe);
// Whether the thread is in the likes of memset, and the C library has called that itself.
bool IsLibrarysOwnCopy(Task& task, const Probe& probe);

}  // namespace flakerec
