#pragma once

#include <cstdint>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Calls that write to a process's memory by its id, which may be the caller's own:
// process_vm_writev, and writes to /proc/ID/mem.
namespace flakerec {

// If the call is one of those, keeps the target's threads from running meanwhile.
void EnterRemoteWrite(Tree& tree, Task& task, Call& call);
void LeaveRemoteWrite(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry);

}  // namespace flakerec
