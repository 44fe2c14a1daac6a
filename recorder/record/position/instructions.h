#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// Instructions whose results differ from run to run.
namespace flakerec {

// If the thread has faulted on one, records its result and moves it on.
bool EmulateTrappedInstruction(RecordSession& session, Task& task, const siginfo_t& fault);

// For a program that runs unrecorded, but still meets our traps.
bool EmulateUnrecorded(Task& task, const siginfo_t& fault);

}  // namespace flakerec
