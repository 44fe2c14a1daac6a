#pragma once

#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// New threads and processes, and calls that change what the kernel knows of a thread.
namespace flakerec {

bool IsSpawning(uint64_t number);
kernel::CloneArguments ReadCloneArguments(const Task& task, const Call& call);

void EnterThreadCall(Tree& tree, Task& task, Call& call);
void LeaveThreadCall(Task& task, const Call& call, int64_t result, Entry& entry);

// The thread has made a new one, and is still in that call.
void RecordThreadName(ThreadId thread, Entry& entry);

void HandleSpawn(Tree& tree, Task& parent);

// Kills new threads that no parent will claim, because it was killed as it made them.
void SweepUnclaimed(Tree& tree);

// Begins, renews or ends the sharing of a core with the test.
void ReviewSharedCore(Tree& tree);

}  // namespace flakerec
