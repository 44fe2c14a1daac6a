#pragma once

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Sending a thread back to the program's code, and taking it from there.
namespace flakerec {

// From a recorded place. The thread has its turn.
void StartRunning(Tree& tree, Task& task, int signal = 0);

// From a stop that left nothing in the trace.
void KeepRunning(Task& task, int signal = 0);

// Runs one instruction, with no event. Returns false if it has faulted, which it will do again.
bool StepUnseen(Task& task);

// After an event: runs on, or gives way if the slice is over.
void Continue(Tree& tree, Task& task);
void Yield(Tree& tree, Task& task);

// For a running thread.
void Interrupt(Task& task);

// Whether the thread has run no instruction since StartRunning.
bool IsUnmoved(Task& task);
void MarkUnmoved(Task& task);

// Starts the event at which a running thread has arrived.
Entry Arrive(Tree& tree, Task& task, EventBody body);

// Makes a syscall in a stopped thread.
int64_t Inject(Task& task, uint64_t number, const syscalls::Arguments& arguments);

}  // namespace flakerec
