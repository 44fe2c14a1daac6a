#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// A recorded signal costs far more than a native one, most of all with a large heap to hash, and a
// fast timer could leave the thread no time to run. Such a signal is held until the thread's next
// stop, or until it has run several times as long as that cost, as on a machine that missed ticks.
namespace flakerec {

// Returns whether the thread is to run on without the signal.
bool HoldSignal(RecordSession& session, Task& task, siginfo_t& info);
// At each stop of a running thread.
void UnmaskHeldSignal(Task& task);
// Makes it pending again.
void ReleaseHeldSignal(Task& task);
bool HoldsSignal(const Task& task);
// Whether a held signal must be delivered ahead of the thread's next call.
bool HoldsEarlierSignal(const Task& task);

// Whether the thread blocks this signal only because the last such tick has taken us so long.
bool IsBusyWithLastTick(const Task& task, const siginfo_t& info);

void NoteDelivery(Task& task, const siginfo_t& info, Nanoseconds cost);
void NoteReturnFromHandler(Task& task);
void NoteCallAfterHandler(Task& task);

// Interrupts threads whose signals have been held long enough. Returns when to call it again.
std::optional<Nanoseconds> ReviewHeldSignals(RecordSession& session);

}  // namespace flakerec
