#pragma once

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Recording with --clock=branches.
namespace flakerec {

// For a thread that is about to run from a recorded place.
void StartCounting(Tree& tree, Task& task);

// Moves a running thread on to a branch, and names that moment. Nothing where no count can: the
// thread may then have moved a little.
std::optional<point::Branches> TakeBranchPoint(Task& task, int extra_branches);

}  // namespace flakerec
