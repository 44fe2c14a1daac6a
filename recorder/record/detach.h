#pragma once

#include <optional>
#include <string>

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Letting threads go: one that the test wants to trace itself, or all once recording has stopped.
//
// A thread is marked as wanted, interrupted, and made ready when it would next be resumed. A call
// that it was blocked in is taken back, and the kernel restarts it. The threads of a process are
// detached together, since the kernel passes over a stopped one when it routes a signal.
//
// Without syscall dispatch the thread has our seccomp filter, which cannot be removed and fails
// each call that finds no tracer. One thread can still be let go, with a second filter that asks a
// listener, which approves everything. A whole test stays traced, and only stops taking turns.
namespace flakerec {

// Not with our filter on top of a container's, where it raises SIGSYS and nothing outranks that.
bool CanDetach(const Tree& tree);

// `caller`'s call waits until `target` has been let go. The trace goes on without `target` if it
// can, and names `cause`.
void RequestDetach(Tree& tree, Task& caller, Task& target, const std::string& cause);

// Once the trace has ended.
void LetAllGo(Tree& tree);

// For a wanted thread, from a stop in or at a call. `interrupted` is the kernel's restart code, if
// the call had begun. The thread then waits for its turn.
void TakeCallBack(Tree& tree, Task& task, std::optional<int64_t> interrupted = std::nullopt);

// The thread has its turn, at a recorded place. Returns whether it must not be resumed now.
bool LetGoIfWanted(Tree& tree, Task& task);

// The first process of a PID namespace cannot die of a fault while it is traced. This detaches a
// thread of it that is about to fault again.
void DetachToDie(Tree& tree, Task& task, int signal);

// Interrupts the threads that are wanted, forgets those that have gone, and resumes their callers.
// Returns when to look again.
std::optional<Nanoseconds> ReviewDetaching(Tree& tree);

}  // namespace flakerec
