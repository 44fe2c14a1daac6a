#pragma once

#include <csignal>

#include "recorder/record/model/task.h"

// Signals that the recorder takes from the kernel and sends again, to another thread or later. The
// kernel then names the recorder as the sender, so the first sender's details are kept here.
namespace flakerec {

// The kernel's, below which signals of one number merge. glibc's SIGRTMIN is higher.
inline constexpr int kFirstQueuedSignal = 32;

void SendAgain(Task& task, const siginfo_t& info);

// The signal that the thread has stopped for, with its first sender's details.
siginfo_t ReadSignal(Task& task);

// Whether a signal that the recorder has sent again is pending, and not blocked.
bool HasResentSignal(const Task& task);

// For a thread that is to be let go: gives the blocked ones their first sender's details back.
void RestoreResentSignals(Task& task);

}  // namespace flakerec
