#pragma once

#include "recorder/record/model/session.h"

// Under virtual time, a timerfd follows the test's clock. The kernel gets a setting that never
// expires, and at the test's expiry the recorder gives the timer its ticks, through a copy of the
// descriptor. The setting's interval is a serial number, by which any descriptor for it is known.
namespace flakerec {

// For a timerfd_settime. Returns false if the timer is left to the kernel, which may refuse the
// recorder a copy.
bool TakeOverTimer(RecordSession& session, Task& task, Call& call);
// For any call that has succeeded, before its outputs are recorded.
void LeaveTimerDescriptorCall(RecordSession& session, const Task& task, const Call& call);

// Fires those that are due, and returns the next expiry.
std::optional<Nanoseconds> FireTimerDescriptors(RecordSession& session);

}  // namespace flakerec
