#pragma once

#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Calls by which the test examines its own threads. A thread can have only one tracer, so the
// recorder plays the kernel for what LeakSanitizer does at every exit: attach, wait, read registers
// and detach.
namespace flakerec {

void EnterDebuggingCall(Tree& tree, Task& task, Call& call);

// Some test frameworks read TracerPid, and break into what they take for a debugger.
void HideTracer(Task& task, const Call& call, int64_t& result);

void ReleaseDebuggees(Tree& tree, const Task& debugger);

}  // namespace flakerec
