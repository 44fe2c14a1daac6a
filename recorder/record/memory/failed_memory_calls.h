#pragma once

#include "recorder/record/model/event_builder.h"

namespace flakerec {

// A call on a range of memory may fail halfway, and keep what it has done. Its error does not say
// how far it came, so this records what the kernel now shows there.
void RecordFailedMemoryCall(Task& task, const Call& call, EventBuilder& event);

}  // namespace flakerec
