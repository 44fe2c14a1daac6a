#pragma once

#include <csignal>
#include <optional>

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Signals that the recorder takes from the kernel and sends again, to another thread or later.
namespace flakerec {

// The signal that the thread has stopped for, with its first sender's details.
siginfo_t ReadSignal(Task& task);

// Whether a signal that the recorder has sent again is pending, and not blocked.
bool HasResentSignal(const Task& task);
// For a signal that the recorder has taken, but cannot deliver yet.
void SendAgain(Task& task, const siginfo_t& info);

// For a signal to the whole process the kernel prefers the main thread, or the one that started the
// child, but passes over one that is stopped. Another thread also takes any such signal that is
// pending when it leaves a stop. Returns whether the signal has been sent on to the preferred one.
bool ForwardSignal(Tree& tree, Task& task, const siginfo_t& info);

// A recorded signal costs far more than a native one, most of all with a large heap to hash, and a
// fast timer could leave the thread no time to run. Such a signal is held until the thread's next
// stop, or until it has run several times as long as that cost. Returns whether it runs on without.
bool HoldSignal(Tree& tree, Task& task, siginfo_t& info);
void NoteDelivery(Task& task, const siginfo_t& info, Nanoseconds cost);
void NoteReturnFromHandler(Task& task);
// The timer may be off now, and its handler about to go, so ticks that are pending must not wait.
void NoteTimerChange(Task& task);
void UnmaskHeldSignal(Task& task);
void ReleaseHeldSignal(Task& task);

// Interrupts threads whose signals have been held long enough. Returns when to call it again.
std::optional<Nanoseconds> ReviewHeldSignals(Tree& tree);

}  // namespace flakerec
