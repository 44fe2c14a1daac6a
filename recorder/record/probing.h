#pragma once

#include <csignal>

#include "recorder/record/tree.h"

// Under --chaos, breakpoints stop a thread before its accesses to memory, where the director may
// have it give way. They are in the code only while threads share it, and never in the trace.
namespace flakerec {

// For a thread that is about to be resumed from a recorded place.
void StartProbing(Tree& tree, Task& task);

// Returns false if the trap is the program's own.
bool HandleProbeHit(Tree& tree, Task& task, const siginfo_t& info);

// Before the recorder reads, runs, patches or forks the program's code.
void LiftProbes(const Task& task);
// Before a call that may change the mappings in `range`.
void ForgetProbes(const Task& task, AddressRange range);

}  // namespace flakerec
