#pragma once

#include <csignal>

#include "recorder/record/model/task.h"

// Natively, a tick reaches its thread before the call that stops its timer has returned. The
// recorder can delay one, and must not let it interrupt whatever the test does next.
namespace flakerec {

bool IsFromTimer(const siginfo_t& info);

// At the entry of a call that sets or deletes a timer. Does nothing for any other.
void NoteTimerCall(Task& task, const Call& call);

bool IsFromStoppedTimer(const Process& process, const siginfo_t& info);

}  // namespace flakerec
