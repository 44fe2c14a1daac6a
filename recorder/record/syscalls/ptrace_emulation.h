#pragma once

#include "recorder/record/model/session.h"

// Calls by which the test examines its own threads. A thread can have only one tracer, so the
// recorder plays the kernel for what LeakSanitizer does at every exit: attach, wait, read registers
// and detach.
namespace flakerec {

void EnterDebuggingCall(RecordSession& session, Task& task, Call& call);

// Some test frameworks read TracerPid, and break into what they take for a debugger.
void HideTracer(Task& task, const Call& call, int64_t& result);

bool HasEmulatedTracer(const Task& task);
// For a thread that exits.
void ReleaseDebuggees(RecordSession& session, const Task& debugger);

}  // namespace flakerec
