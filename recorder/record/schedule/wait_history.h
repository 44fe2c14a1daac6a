#pragma once

#include "recorder/record/model/task.h"

// Which threads hand work to each other so often that their switches should need no stop.
//
// Such a thread is paused before a call that would block, and so is not asleep in the kernel when
// another expects it to be. That is something that Linux could do too, but a test of futexes or
// signals may count on it not to. Those make no long run of quick waits, so only that qualifies.
namespace flakerec {

// A wait that the buffer can pause a thread before, or a yield.
bool IsWaitOrYield(const Call& call);

// The thread has come to such a call, with or without a stop.
void NoteWaitOrYield(Task& task, Nanoseconds now);
void NoteFutexReturn(Task& task);

bool HandsOffOften(const Task& task);

// Whether a thread that this one wakes might wait for a costly preemption, unless it is handed the
// turn at once.
bool KeepsWokenWaiting(const Task& task);

// The thread is paused before a call that would block. `is_same_wait` if it has made no call since
// it last was.
void NotePaused(Task& task, bool is_same_wait);
void NoteNotPaused(Task& task);
bool IsPaused(const Task& task);
// It is then to make the call in the kernel, where a timeout or a signal can end it.
bool HasPausedTooLong(const Task& task);

}  // namespace flakerec
