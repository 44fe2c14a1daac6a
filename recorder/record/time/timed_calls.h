#pragma once

#include <optional>

#include "recorder/record/model/session.h"

// What a traced call needs under virtual time. None of these does anything otherwise.
namespace flakerec {

// Before the test starts.
void TraceTimedCalls(RecordSession& session);

// It may answer the call, before its outputs are prepared.
void EnterTimedCall(RecordSession& session, Task& task, Call& call);
// Before its outputs are recorded.
void LeaveTimedCall(RecordSession& session, Task& task, Call& call, int64_t& result);

// Fires the timers that are due, and returns the next expiry.
std::optional<Nanoseconds> FireTimers(RecordSession& session);

}  // namespace flakerec
