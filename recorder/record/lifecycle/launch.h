#pragma once

#include <sys/ptrace.h>

#include <functional>

#include "recorder/record/model/session.h"

namespace flakerec {

inline constexpr int kPtraceOptions =
    PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACESECCOMP | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT |
    PTRACE_O_TRACECLONE | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_EXITKILL;

// Starts the test's first process, traced, and adds it to the session.
// Throws RecordingUnavailable.
ThreadId Launch(RecordSession& session, const std::function<void()>& exec_test);

}  // namespace flakerec
