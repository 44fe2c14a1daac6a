#pragma once

#include "recorder/record/model/session.h"

// The order in which threads are detached. There is one rule: a signal must reach the thread that
// would get it natively. The kernel breaks that in two ways. It passes over a stopped thread when
// it routes a signal, and a thread that leaves a stop takes any signal that waits for its process.
//
// So the threads of a process go only when all are ready, and then one at a time, with the leader
// ahead of any that might send or take a signal. Children go after their parents.
namespace flakerec {

// The thread is stopped in its native state. `restarts_call` if it will go straight back to sleep.
void MarkReady(Task& task, bool restarts_call);

// It is wanted, and neither waits for others itself nor is in a call that must finish.
bool CanGoNow(const Task& task);
// That, or it is ready.
bool IsOnItsWay(const Task& task);

// Posts Action::kDetach for the threads whose time has come.
void PostDepartures(RecordSession& session);
// For one of those that has just been detached. Returns once the next may follow.
void AwaitDeparture(const Task& task);

}  // namespace flakerec
