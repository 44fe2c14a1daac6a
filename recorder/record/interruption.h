#pragma once

#include <cstdint>
#include <optional>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Stopping a thread between its events.
namespace flakerec {

// What kind of instruction a preempted thread is best stopped at.
enum class Seek { kNothing, kRace, kFreeLock };

// Records where a running thread has been stopped, after moving it to a place that replay can find
// and that is in the code of the program itself. If that took it out of a buffered call that was
// blocked, the thread is at the call again, and the result is the code that it was interrupted
// with.
std::optional<int64_t> RecordPosition(Tree& tree, Task& task, Seek seek = Seek::kNothing);

// Names the moment by all of memory.
point::State HashState(Task& task);

// For a thread that has run to the syscall that `registers` are about to make.
void RecordBeforeSyscall(Tree& tree, Task& task, const Registers& registers);

// For a thread whose call has faulted inside the buffer. The call is then made traced.
bool AbandonFaultedCall(Tree& tree, Task& task, const siginfo_t& fault);

// Resumes from a stop that the program must not notice. A buffered call that it has woken is made
// again, traced, where such stops cannot end it or keep renewing its timeout.
void RunOnUnaffected(Tree& tree, Task& task, int signal = 0);

}  // namespace flakerec
