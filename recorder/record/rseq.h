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

preload::RseqWatch RseqWatchFor(const Task& task);

// For a thread that is preempted or signalled: aborts its critical section, and writes its CPU
// again. Allocators overwrite that word, and learn from it that they may have been moved.
void RecordPreemption(Task& task, Entry& entry);

// The same, for a stopped thread that has slept or let others run since its last event.
void RecordContextSwitch(Tree& tree, Task& task);

}  // namespace flakerec
