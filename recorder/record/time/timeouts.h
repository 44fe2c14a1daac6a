#pragma once

#include <optional>

#include "recorder/record/model/session.h"
#include "recorder/schedule/strategy.h"

// Calls that end at some time, if nothing ends them earlier.
namespace flakerec {

inline bool IsNanosleep(const Call& call) {
  return call.number == SYS_nanosleep || call.number == SYS_clock_nanosleep;
}

// By the test's clock. Nothing for a call that has no timeout, or one that the kernel will refuse.
std::optional<ChaosThread::Sleep> SleepOf(const RecordSession& session, const Task& task,
                                          const Call& call);

// Under virtual time, the kernel gets such a call with no timeout. At its deadline the call is
// interrupted, and restarted with a timeout of zero, so the result is still the kernel's own.
void WithholdTimeout(const RecordSession& session, const Task& task, Call& call);
void ExpireTimeout(const Call& call, Registers& registers);
// What to make of the kernel's result. Most calls that have expired need no restart, and one that
// its socket has timed out too soon counts as interrupted.
int64_t ResultByTestClock(const Task& task, const Call& call, int64_t result);
// The kernel gets `setting` as a length, in place of what a call that sets a timer has given.
void ReplaceTimerSetting(const Task& task, Call& call, const itimerspec& setting);

// For the calls that tell their caller.
void WriteTimeLeft(const RecordSession& session, const Task& task, Call& call, int64_t result);

}  // namespace flakerec
