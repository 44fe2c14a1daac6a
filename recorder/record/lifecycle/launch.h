#pragma once

#include <functional>

#include "recorder/record/model/session.h"

namespace flakerec {

// Starts the test's first process, traced, and adds it to the session.
// Throws RecordingUnavailable.
ThreadId Launch(RecordSession& session, const std::function<void()>& exec_test);

}  // namespace flakerec
