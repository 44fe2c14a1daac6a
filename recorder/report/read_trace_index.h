#pragma once

#include <optional>

#include "recorder/capture/opened_capture.h"
#include "recorder/debug/trace_index.h"

namespace flakerec {

// Reads the whole trace. Throws UnusableTrace.
debug::TraceIndex ReadTraceIndex(const OpenedCapture& capture,
                                 std::optional<EventNumber> event_of_interest);

}  // namespace flakerec
