#pragma once

#include <cstdint>
#include <optional>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Stopping a thread between its events.
namespace flakerec {

// Records where a running thread has been stopped, after moving it to a place that replay can find
// and that is in the code of the program itself. If that took it out of a buffered call that was
// blocked, the thread is at the call again, and the result is the code that it was interrupted
// with.
std::optional<int64_t> RecordPosition(Tree& tree, Task& task);

// The same for a thread whose call has faulted inside the buffer. The call is then made traced.
bool AbandonFaultedCall(Tree& tree, Task& task, const siginfo_t& fault);

// A stop that leaves nothing in the trace must not end a buffered call with EINTR either.
void KeepBufferedCallGoing(Task& task);

}  // namespace flakerec
