#pragma once

#include <cstdint>

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// The life of a traced syscall. The table says what each call needs; the irregular ones have their
// topic's file as well.
namespace flakerec {

// A running thread has stopped at a syscall.
void EnterCall(Tree& tree, Task& task, Call::Origin origin);

// Hands an entered call to the kernel, unless it has to wait.
void StartCall(Tree& tree, Task& task);

// The last step of that. A call with no outputs needs no turn for it.
void HandToKernel(Task& task, Call& call);

// The thread is at the exit of its call, and has its turn.
void LeaveCall(Tree& tree, Task& task);

// Records the exit, and leaves the thread stopped with the program's registers.
void FinishCall(Tree& tree, Task& task, int64_t result);

// Gives back what a call holds when it will not finish.
void DropCall(Tree& tree, Task& task);

// The thread holds up others, in a call that was not expected to block. Lets them run if it does.
void ReviewSlowCall(Tree& tree, Task& task);

}  // namespace flakerec
