#pragma once

#include "recorder/record/model/session.h"

// The kernel stamps files with the real time. Under virtual time, the test is shown what its own
// clock said at that moment. Files from before the test keep their times.
namespace flakerec {

void TraceFileChanges(RecordSession& session);
// At the exit of any traced call that has succeeded.
void AdjustFileTimes(RecordSession& session, const Task& task, const Call& call);

// Before a thread runs.
void NoteTimeForFiles(RecordSession& session);
// The kernel's stamps move in ticks of some milliseconds, and must differ on the two sides of a
// skip. Returns the real time until which a test that is idle `since` then has to wait for that.
std::optional<Nanoseconds> AwaitNewFileStamp(RecordSession& session, Nanoseconds since,
                                             Nanoseconds skip);

}  // namespace flakerec
