#pragma once

#include "recorder/record/model/session.h"

// Quick hand-offs between threads. A thread that is about to wait on a futex is left at that stop
// for a moment, as if it were slow to get there. If the word has changed by the next switch, its
// call fails with EAGAIN, as it would in the kernel. A hand-off then takes one stop, and wakes no
// thread. The queues stay in the kernel, so requeues and outside waiters need no emulation.
namespace flakerec {

// For a thread that has its turn and is about to start its call. Returns whether the call must not
// go to the kernel now.
bool DeferFutexWait(RecordSession& session, Task& task);

// Sends the kernel the waits that have been deferred long enough, and returns when to look again.
std::optional<Nanoseconds> ReviewDeferredWaits(RecordSession& session);

void NoteFutexReturn(Task& task);

// Whether a thread that this one wakes might wait for a costly preemption, unless it is handed the
// turn at once.
bool KeepsWokenWaiting(const Task& task);

}  // namespace flakerec
