#pragma once

#include <vector>

#include "recorder/os/stops.h"
#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// The ends of threads.
namespace flakerec {

void MarkThreadKilled(Tree& tree, Task& task);
// The process is dying. None of its threads runs again, except one that is in `execve`.
void MarkKilled(Tree& tree, const Process& process);

// For a call that has just been handed to the kernel. If it sends SIGKILL, waits for it and marks
// the victims. They move on to their exit stops, and must not be resumed from those unseen.
void AwaitKill(Tree& tree, Task& sender);

// The thread is about to exit. That may have to wait for its turn.
void HandleExiting(Tree& tree, Task& task, const Stop& stop);

// What the kernel would write now if the thread exited, as far as a surviving thread could see it.
// `process_survives` is false for an exec, which ends the other threads first.
std::vector<LastWord> LastWords(const Task& task, bool process_survives = true);
// For a thread whose exec has succeeded.
void RecordLastWords(Tree& tree, const Task& task, const std::vector<LastWord>& words);

// The thread is no longer traced, and so no longer in the trace.
void RecordDeparture(Tree& tree, Task& task, int wait_status);

// The thread is gone, and so is `task` afterwards.
void HandleDeath(Tree& tree, Task& task, int wait_status);

}  // namespace flakerec
