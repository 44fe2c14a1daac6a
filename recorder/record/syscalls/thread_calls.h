#pragma once

#include "recorder/record/model/session.h"

// Calls that make a thread, replace its program, or change what the kernel knows of it.
namespace flakerec {

void EnterThreadCall(RecordSession& session, Task& task, Call& call);
void LeaveThreadCall(Task& task, const Call& call, int64_t result, EventBuilder& event);

}  // namespace flakerec
