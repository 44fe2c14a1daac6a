#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// A running thread can stop anywhere, but replay can find only some places again. This brings it to
// one, a *recorded place*: out of the buffer and the stubs, to a syscall if one is near, and else
// to an instruction that recorder/point can name by the thread's state.
namespace flakerec {

// What kind of instruction a preempted thread is best stopped at.
enum class Seek { kNothing, kRace, kRaceAtRelease, kFreeLock };

// Records where a running thread has been stopped, after moving it to a place that replay can find
// and that is in the code of the program itself. If that took it out of a buffered call that was
// blocked, the thread is at the call again, and the result is the code that it was interrupted
// with.
std::optional<int64_t> RecordPosition(RecordSession& session, Task& task,
                                      Seek seek = Seek::kNothing);

// Names the moment by all of memory.
point::State HashState(Task& task);

// For a thread that has run to the syscall that `registers` are about to make, or to a timestamp
// or a spin that is diverted as one.
void RecordBeforeSyscall(RecordSession& session, Task& task, const Registers& registers);

// For a thread whose call has faulted inside the buffer. The call is then made traced.
bool AbandonFaultedCall(RecordSession& session, Task& task, const siginfo_t& fault);

// If the thread has branched into the middle of a patch, sends it on its way.
std::optional<Next> RedirectFromPatch(RecordSession& session, Task& task, const siginfo_t& fault);

// The answer to a stop that the program must not notice. A buffered call that it has woken is made
// again, traced, where such stops cannot end it or keep renewing its timeout.
Next RunOnUnaffected(RecordSession& session, Task& task, int signal = 0);

}  // namespace flakerec
