#pragma once

#include "recorder/record/model/session.h"
#include "recorder/schedule/strategy.h"

// Threads that are blocked in a call.
namespace flakerec {

// Whether the thread is in a call that may block, and is not known to have returned.
bool IsWaiting(const Task& task);

// Has the loop handle its return, if that is imminent.
void AwaitSleepOrReturn(RecordSession& session, ThreadId id);

}  // namespace flakerec
