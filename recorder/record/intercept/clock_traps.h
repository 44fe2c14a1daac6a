#pragma once

#include "recorder/record/model/next.h"
#include "recorder/record/model/task.h"

// The buffer reads clocks as the program would, through the vDSO and the CPU's timestamp. So the
// kernel must not trap that instruction, and need not: the scan of each file has found and patched
// it. Only once a process has code that no scan has seen is the trap turned on, and its clocks
// slow.
namespace flakerec {

// For a thread that is about to run.
void UpdateTimestampTrap(Task& task);
bool IsTimestampTrapUpToDate(const Task& task);

bool MayReadClocksInBuffer(const Task& task);

// At any stop of a running thread. If the buffer's code is in the middle of the vDSO, this takes
// the thread back to the buffer's entry. There is an answer if the stop is then over and done with.
std::optional<Next> LeaveVdso(Task& task, const Stop& stop);

}  // namespace flakerec
