#pragma once

#include "recorder/record/model/session.h"

// Restartable sequences. The kernel would update a registered area at moments that nothing records,
// so it never hears of one, and the recorder does its part instead.
namespace flakerec {

int64_t EmulateRseq(Task& task, const Call& call);
bool HasRseq(const Task& task);
// At a fork, at an exec, and when the thread is let go.
void InheritRseq(const Task& parent, Task& child);
void ForgetRseq(Task& task);
void GiveRseqToKernel(Task& task);

// Tells a registered thread of a CPU that it is allowed to run on.
void PublishCpu(Task& task, EventBuilder& event);

preload::RseqWatch RseqWatchFor(const Task& task);

// For a thread that is preempted or signalled: aborts its critical section, and writes its CPU
// again. Allocators overwrite that word, and learn from it that they may have been moved.
void RecordPreemption(Task& task, EventBuilder& event);

// The same, for a stopped thread that has slept or let others run since its last event.
void RecordContextSwitch(RecordSession& session, Task& task);

}  // namespace flakerec
