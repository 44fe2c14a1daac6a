#pragma once

#include <ctime>
#include <optional>
#include <vector>

#include "recorder/record/model/session.h"

// Under virtual time, `alarm`, ITIMER_REAL and POSIX timers follow the test's clock. The kernel
// checks each call, but its timer stays stopped, and at the test's expiry the recorder queues the
// signal. Timers of CPU time stay the kernel's.
namespace flakerec {

// For any traced call. It may answer it.
void EnterSignalTimerCall(RecordSession& session, Task& task, Call& call);
// For any call that has succeeded, before its outputs are recorded.
void LeaveSignalTimerCall(RecordSession& session, const Task& task, const Call& call);

// Fires those that are due, and returns the next expiry.
std::optional<Nanoseconds> FireSignalTimers(RecordSession& session);

// Those of a process that is being let go, for the kernel to take over.
struct RunningTimer {
  std::optional<int> id;  // Nothing for ITIMER_REAL.
  itimerspec setting{};   // In the form that its own call takes.
};
std::vector<RunningTimer> TakeSignalTimers(RecordSession& session, const Process& process);

}  // namespace flakerec
