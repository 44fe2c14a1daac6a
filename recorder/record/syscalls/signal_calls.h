#pragma once

#include "recorder/record/model/session.h"

// Calls that send signals, or change how they are taken.
namespace flakerec {

void EnterSignalCall(Task& task, Call& call);
void LeaveSignalCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                     EventBuilder& event);

// For a call that has just been handed to the kernel. If it sends SIGKILL, waits for it and marks
// the victims. They move on to their exit stops, and must not be resumed from those unseen.
void AwaitKill(RecordSession& session, Task& sender);

}  // namespace flakerec
