#pragma once

#include "recorder/record/model/task.h"

// Running a stopped thread for the recorder's own ends. It is stopped again on return, and neither
// the program nor the trace sees anything of it.
namespace flakerec {

int64_t Inject(Task& task, uint64_t number, const syscalls::Arguments& arguments);

// Runs one instruction. Returns false if it has faulted, which it will do again.
bool StepUnseen(Task& task);

// When a trap raises a signal that is blocked or ignored, the kernel unblocks it and resets its
// handler. This puts both back after a trap of our own making.
void HideOwnTrap(Task& task, int signal);
// The same for SIGTRAP under RemoteSyscalls, which has seen to the mask.
void RestoreIgnoredTrap(Task& task);
// Follows the kernel in that, for a fault of the program's own.
void NoteForced(Task& task, int signal);

// Has the kernel let the thread run the instructions whose results vary.
void StopTrappingInstructions(Task& task);

// How far a thread that has just been running has filled the buffer, if it is in use.
std::optional<preload::Progress> ReadBufferProgress(const Task& task);

}  // namespace flakerec
