#pragma once

#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Restartable sequences. The kernel would update a registered area at moments that nothing records,
// so it never hears of one, and the recorder does its part instead.
namespace flakerec {

int64_t EmulateRseq(Task& task, const Call& call);

// Tells a registered thread of a CPU that it is allowed to run on.
void PublishCpu(Task& task, Entry& entry);

// For a thread that is preempted or signalled.
void AbortCriticalSection(Task& task, Entry& entry);

}  // namespace flakerec
