#pragma once

#include <optional>

#include "recorder/capture/opened_capture.h"
#include "recorder/debug/guide.h"

namespace flakerec {

// Reads the whole trace. Throws UnusableTrace.
debug::Guide ReadGuide(const OpenedCapture& capture, std::optional<EventNumber> event_of_interest);

}  // namespace flakerec
