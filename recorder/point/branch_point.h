#pragma once

#include <optional>

#include "recorder/point/branch_counter.h"
#include "recorder/point/find_point.h"
#include "traces_schema/execution_point.h"

// Execution points by a count of branches, which need no hash of memory. Each is just after a
// branch: elsewhere, a loop with none could come to the same count and registers many times.
namespace flakerec {

// Runs the thread for that many instructions, unless one of them is not plain or is patched.
bool StepPlainly(const CountedThread& thread, BranchCounter& counter, int steps);

// Runs the thread past its next branch, and `extra_branches` more. Nothing if they do not come
// soon.
std::optional<point::Branches> TakeBranchPoint(const CountedThread& thread, BranchCounter& counter,
                                               int extra_branches);

// For a thread at its previous event: asks for an interrupt early enough, and goes the rest of the
// way by breakpoints. The caller compares the registers.
SearchResult FindBranchPoint(const CountedThread& thread, BranchCounter& counter,
                             const point::Branches& point);

}  // namespace flakerec
