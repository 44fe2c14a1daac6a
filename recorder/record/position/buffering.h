#pragma once

#include "recorder/record/model/session.h"

// What the recorder tells a thread's syscall buffer, and what it takes from there.
namespace flakerec {

// For a thread that is about to run.
void PrepareBuffer(RecordSession& session, Task& task);

// For a stopped thread, until it is taken back.
void SetNextCallTraced(Task& task, bool is_traced);
// For a running thread, until its next stop.
void RequestStopAtNextCall(Task& task);

enum class LastCall { kNone, kBuffered, kDeferred };

// Puts the calls that the thread has made with no stop into the trace.
LastCall RecordBufferedCalls(RecordSession& session, Task& task);

// Does that, and starts the event at which a running thread has arrived.
EventBuilder Arrive(RecordSession& session, Task& task, EventBody body);

}  // namespace flakerec
