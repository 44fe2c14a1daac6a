#pragma once

#include "recorder/point/idle_loop.h"
#include "recorder/record/model/session.h"

// Whether a thread only goes round in a loop whose branches do not depend on what it changes.
// Finding out takes a stop for each instruction, so it is done on request, at the next preemption.
namespace flakerec {

void RequestIdleLoopChecks(RecordSession& session);
void SetIdleLoopCheckDue(Task& task, bool is_due);
bool IsIdleLoopCheckDue(const Task& task);
// Whether it is for any thread that waits for its turn.
bool IsIdleLoopCheckAwaited(const Group& group);

// For a thread that is about to be preempted in the program's code.
void CheckForIdleLoop(RecordSession& session, Task& task);

// As of the latest check, unless it has been forgotten since, as it is at any traced call.
const std::optional<IdleLoop>& IdleLoopOf(const Task& task);
void ForgetIdleLoop(Task& task);

}  // namespace flakerec
