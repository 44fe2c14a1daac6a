#pragma once

#include "recorder/os/stops.h"
#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// A process starts a new program.
namespace flakerec {

// A setuid program would gain nothing while it is traced, so the thread is let go first.
void EnterExec(Tree& tree, Task& task, const Call& call);

ThreadId FindExecCaller(Tree& tree, const Stop& stop);

// `stop` names the process. The thread that called `execve` takes over that id.
Task& TakeOverProcess(Tree& tree, const Stop& stop, ThreadId former_id);

// Records the whole new address space, and installs the buffer in it.
void HandleExec(Tree& tree, Task& task, ThreadId former_id);

}  // namespace flakerec
