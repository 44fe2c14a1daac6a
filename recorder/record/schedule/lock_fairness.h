#pragma once

#include "recorder/record/model/session.h"

// Switches at syscalls are the cheapest. But a thread that polls under a lock, and reads the clock
// there, would hold the lock at every one of them, and its rivals would never get it.
namespace flakerec {

// The thread has just woken waiters of that futex, which may be a lock that it is about to take
// again. Returns once they want their turns, or are seen to sleep on.
void AwaitWoken(RecordSession& session, Task& task, Address futex);

// For a thread whose rivals get their turns at this syscall. Now and then it returns true. The
// thread must then be resumed, and at once stops for an interrupt.
bool BeginFreeLockSearch(RecordSession& session, Task& task);
// At an interrupt. Returns whether to step it on to where it may be about to take a lock.
bool EndFreeLockSearch(Task& task);

}  // namespace flakerec
