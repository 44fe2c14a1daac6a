#pragma once

#include "recorder/record/model/session.h"

// What the test prints. One write to a stream is under way at a time, so that the trace has them in
// the order in which the reader does.
namespace flakerec {

// Returns whether the thread may write now. If not, it will be queued for its turn when it may.
bool JoinOutputQueue(RecordSession& session, Task& task);
void LeaveOutputQueue(RecordSession& session, Task& task);

// The call has printed `size` bytes.
void RecordOutput(Task& task, const Call& call, uint64_t size, EventBuilder& event);

// For a thread that is stopped at its exit. It may have been killed on its way back from printing.
void RecordLastOutput(RecordSession& session, Task& task);

// Whether any thread lives on that has stdout or stderr open.
bool MayStillPrint(const RecordSession& session);

}  // namespace flakerec
