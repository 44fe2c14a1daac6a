#pragma once

#include <csignal>

#include "recorder/record/model/task.h"

// Syscall user dispatch, since Linux 5.11: the kernel raises SIGSYS for each syscall that does not
// come from the buffer's own instructions, and the recorder makes the call from there.
//
// A seccomp filter can catch calls too, but can never be removed, and a container's filter outranks
// it. Dispatch comes before all filters, and a thread that it is turned off for runs natively.
namespace flakerec {

// A new thread or program starts without it. Both need a stopped thread.
void EnableDispatch(Task& task);
void DisableDispatch(Task& task);
// By an exec.
void NoteDispatchCleared(Task& task);
bool HasDispatch(const Task& task);

// Whether a running thread has stopped just past a `syscall` instruction that dispatch has
// skipped. Its SIGSYS may still be to come.
bool IsPastDispatchedCall(Task& task);

// Whether dispatch has raised the signal, or our filter has.
bool IsOwnCallTrap(const siginfo_t& info);
// That, or a SIGSYS of the test's own has taken the place of ours, as it was pending already.
bool IsCaughtCall(Task& task, const siginfo_t& info);

}  // namespace flakerec
