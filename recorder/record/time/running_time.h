#pragma once

#include "recorder/record/model/session.h"

// While a thread runs, virtual time passes as its process uses the CPU. So neither the recorder's
// own work counts, nor a wait for a core on a busy machine.
namespace flakerec {

// For a thread that is about to run the program's code. It also shares the session's overrides.
void BeginRun(RecordSession& session, Task& task);
// At any report.
void EndRun(RecordSession& session, Task& task, const Stop& stop);
// Counts what running threads have used so far.
void CountRunningTime(RecordSession& session);

}  // namespace flakerec
