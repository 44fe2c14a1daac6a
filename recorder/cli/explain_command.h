#pragma once

#include <string>

#include "recorder/capture/opened_capture.h"
#include "recorder/os/clock.h"

namespace flakerec {

// Returns the exit status.
int ExplainCommand(const std::string& capture_path, bool json);

// The same text, from a process of its own. Empty if the replay fails, or takes longer.
std::string ExplainWithin(const OpenedCapture& capture, Nanoseconds time);

}  // namespace flakerec
