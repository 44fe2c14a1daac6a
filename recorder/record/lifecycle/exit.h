#pragma once

#include <vector>

#include "recorder/record/model/session.h"
#include "recorder/record/syscalls/exit_futexes.h"

// The end of a thread. The kernel reports it twice: at the exit stop, where its memory can still be
// read, and once it is dead. SIGKILL may skip the first.
namespace flakerec {

// Marks the thread as killed, with its whole process unless it exits alone.
Next HandleExitStop(RecordSession& session, Task& task);
// Records its last calls. If other threads will see its exit, that waits for its turn.
Next PrepareExit(RecordSession& session, Task& task);
// It has been resumed from the exit stop.
void FinishExit(RecordSession& session, Task& task);

// The thread is no longer in the trace, as it has exited or is no longer traced.
void RecordExit(RecordSession& session, Task& task, int wait_status,
                const std::vector<ExitFutex>& futexes = {});

// The thread is gone, and so is `task` afterwards.
void HandleDeath(RecordSession& session, Task& task, int wait_status);

}  // namespace flakerec
