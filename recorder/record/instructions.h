#pragma once

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Instructions whose results differ from run to run.
namespace flakerec {

// If the thread has faulted on one, records its result and moves it on.
bool EmulateTrappedInstruction(Tree& tree, Task& task, const siginfo_t& fault);

// For a program that runs unrecorded, but still meets our traps.
bool EmulateUnrecorded(Task& task, const siginfo_t& fault);

}  // namespace flakerec
