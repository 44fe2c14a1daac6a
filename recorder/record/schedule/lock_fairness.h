#pragma once

#include "recorder/record/model/session.h"

// Switches at syscalls are the cheapest. But a thread that polls under a lock, and reads the clock
// there, would hold the lock at every one of them, and its rivals would never get it.
namespace flakerec {

// The thread has just woken waiters of that futex, which may be a lock that it is about to take
// again. Returns once they want their turns, or are seen to sleep on.
void AwaitWoken(RecordSession& session, Task& task, Address futex);

// For a thread whose rivals get their turns at this syscall. Now and then it begins a stepped
// search for where the thread may be about to take a lock, and returns true.
bool BeginFreeLockSearch(RecordSession& session, Task& task);

}  // namespace flakerec
