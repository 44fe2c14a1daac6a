#pragma once

#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"

namespace flakerec {

// A call on a range of memory may fail halfway, and keep what it has done. Its error does not say
// how far it came, so this records what the kernel now shows there.
void RecordFailedMemoryCall(Task& task, const Call& call, Entry& entry);

}  // namespace flakerec
