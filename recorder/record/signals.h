#pragma once

#include <csignal>
#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Signals, and the calls that concern them.
namespace flakerec {

// A running thread, or one whose call was interrupted, has stopped for a signal and has its turn.
void HandleSignal(Tree& tree, Task& task);

// When a trap raises a signal that is blocked or ignored, the kernel unblocks it and resets its
// handler. These put both back after a trap of our own making.
void HideOwnTrap(Task& task, int signal);
// For SIGTRAP from a RemoteSyscalls, which has seen to the mask.
void RestoreIgnoredTrap(Task& task);

// The real thing: if the program's own fault was blocked or ignored, it is fatal.
void NoteForced(Task& task, int signal);

bool SendsSignal(uint64_t number);
void EnterSignalCall(Task& task, Call& call);
void LeaveSignalCall(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry);

}  // namespace flakerec
