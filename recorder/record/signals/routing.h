#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

namespace flakerec {

// For a signal to the whole process the kernel prefers the main thread, or the one that started the
// child, but passes over one that is stopped. Another thread also takes any such signal that is
// pending when it leaves a stop. Returns whether the signal has been sent on to the preferred one.
bool ForwardSignal(RecordSession& session, Task& task, const siginfo_t& info);

}  // namespace flakerec
