#pragma once

#include "recorder/record/model/session.h"

// Calls that change mappings.
namespace flakerec {

void EnterMemoryCall(RecordSession& session, Task& task, Call& call);
void LeaveMemoryCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                     EventBuilder& event);
// Both of those, for a call that the buffer has made, and that has succeeded.
void RecordDeferredMemoryCall(RecordSession& session, Task& task, Call& call, int64_t result,
                              EventBuilder& event);

}  // namespace flakerec
