#pragma once

#include "recorder/record/tree.h"

// Switches at syscalls are the cheapest. But a thread that polls under a lock, and reads the clock
// there, would hold the lock at every one of them, and its rivals would never get it.
namespace flakerec {

// The thread has just woken waiters of that futex, which may be a lock that it is about to take
// again. Returns once one of them wants its turn, or none is going to.
void AwaitWoken(Tree& tree, Task& task, Address futex);

// For a thread that is to give way after a syscall. Now and then, it first runs on to where it may
// be about to take a lock.
void YieldAfterCall(Tree& tree, Task& task);

}  // namespace flakerec
