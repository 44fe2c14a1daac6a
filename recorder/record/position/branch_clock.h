#pragma once

#include "recorder/record/model/session.h"

// Recording with --clock=branches.
namespace flakerec {

// For a thread that is about to run from a recorded place.
void StartCounting(RecordSession& session, Task& task, bool takes_signal);
bool IsCounting(Task& task);
// For one that is about to run on from any other stop.
void NoteFreeRun(Task& task);

// Moves a running thread on to a branch, and names that moment. Nothing where no count can: the
// thread may then have moved a little.
std::optional<point::Branches> TakeBranchPoint(Task& task, int extra_branches);

}  // namespace flakerec
