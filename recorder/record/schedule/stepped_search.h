#pragma once

#include "recorder/record/model/session.h"
#include "recorder/record/position/interruption.h"

// A preemption a few instructions after a traced call, which is sooner than any timer could end a
// slice. The thread is stepped there.
namespace flakerec {

bool MaySearchBySteps(const RecordSession& session, const Task& task);

// The thread must then be resumed, and at once stops for an interrupt.
void BeginSteppedSearch(Task& task, Seek seek);
// At an interrupt. Returns what to step it on to, if anything.
Seek EndSteppedSearch(Task& task);

}  // namespace flakerec
