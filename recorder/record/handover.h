#pragma once

#include <optional>

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// A thread has one tracer. When the test wants to be that, the recorder lets the thread go.
//
// Our filter cannot be removed, and with no tracer its calls would fail. So the thread gets a
// second filter that outranks it and asks a listener, which approves everything.
namespace flakerec {

// Not under a container's filter, where ours raises SIGSYS and nothing outranks that.
bool CanHandOver();

// `caller`'s ptrace call waits until `target` has been let go.
void RequestHandover(Tree& tree, Task& caller, Task& target);

// For a thread that is wanted, from a stop in or at a call: takes the call back, and waits its
// turn.
void AbandonCallForHandover(Tree& tree, Task& task);

// The thread has its turn, at a recorded place. Returns false if it cannot be let go.
bool HandOver(Tree& tree, Task& task);

// Stops the threads that are wanted, forgets those that have gone, and resumes their callers.
// Returns when to look again.
std::optional<Nanoseconds> ReviewHandovers(Tree& tree);

}  // namespace flakerec
