#pragma once

#include "recorder/record/tree.h"

// What the recorder tells the director of syscalls, under --chaos, and how it asks who is to run.
namespace flakerec {

// Before the call goes to the kernel.
void DirectCall(Tree& tree, Task& task, Call& call);

// Tells the director if the thread's slice is over, and leaves it to say who runs next.
void DirectSliceEnd(Tree& tree, Task& task);

// For a thread that is about to end its process. Returns whether it must first give way.
bool DirectProcessEnd(Tree& tree, Task& task);

// For a thread whose call has been recorded. Returns whether it must now give way.
bool DirectReturn(Tree& tree, Task& task, uint64_t number, syscalls::Topic topic);

// For a thread whose exit the kernel has just announced to those that wait for it.
void DirectExit(Tree& tree, const Task& task);

// For a thread that has come to a step.
bool MustGiveWay(Tree& tree, Task& task);

// Takes in the threads of the group that have just been woken, so that the kernel's timing does not
// decide whether they are among the choices.
void CollectWoken(Tree& tree, Group& group);

}  // namespace flakerec
