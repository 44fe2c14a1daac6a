#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// Instructions whose results differ from run to run.
namespace flakerec {

// If the thread has faulted on one, records its result and moves it on.
bool EmulateTrappedInstruction(RecordSession& session, Task& task, const siginfo_t& fault);

// For a thread that has come as far as a timestamp that the buffer has not read. `registers` are at
// its site. There is no place just before it that replay could find, so it is taken as trapped.
void RecordDivertedTimestamp(RecordSession& session, Task& task, const Registers& registers);

// For a program that runs unrecorded, but still meets our traps.
bool EmulateUnrecorded(Task& task, const siginfo_t& fault);

}  // namespace flakerec
