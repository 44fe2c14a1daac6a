#pragma once

#include "recorder/record/model/session.h"

// A process starts a new program.
namespace flakerec {

// The id that the thread had before an exec, whose report names only the process.
ThreadId FindExecCaller(RecordSession& session, const Stop& stop);

// `stop` names the process. The thread that called `execve` takes over that id.
Task& TakeOverProcess(RecordSession& session, const Stop& stop, ThreadId former_id);

// Records the whole new address space, and installs the buffer in it.
Next HandleExec(RecordSession& session, Task& task, ThreadId former_id);

}  // namespace flakerec
