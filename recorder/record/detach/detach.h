#pragma once

#include "recorder/record/model/session.h"

// Letting threads go: one that the test wants to trace itself, or all once recording has stopped.
//
// A thread is marked as wanted, interrupted, and made ready when it would next be resumed. A call
// that it was blocked in is taken back, and the kernel restarts it. Ready threads are then detached
// in the order that departure_order.h gives.
//
// Without syscall dispatch the thread has our seccomp filter, which cannot be removed and fails
// each call that finds no tracer. One thread can still be let go, with a second filter that asks a
// listener, which approves everything. A whole test stays traced, and only stops taking turns.
namespace flakerec {

// Puts a wanted thread back before the call that it is stopped in or at.
void TakeCallBack(RecordSession& session, Task& task);

// The thread has its turn, at a recorded place. With no answer, it is to be resumed as usual.
std::optional<Next> LetGoIfWanted(RecordSession& session, Task& task);

// Posts the departures that are due. Returns false if no thread is being let go.
bool PlanDetaching(RecordSession& session);
// Just before a thread is detached.
void NoteDeparture(RecordSession& session, const Task& task);
// After those departures: forgets the threads that have gone, interrupts those that are wanted, and
// resumes the calls that have waited for them. Returns when to look again.
std::optional<Nanoseconds> FinishDetaching(RecordSession& session);

// Whether a thread that has been let go needs us to approve its calls.
bool IsApprovingCalls(const RecordSession& session);

}  // namespace flakerec
