#pragma once

#include <cstdint>
#include <span>

#include "traces_schema/event.h"
#include "traces_schema/trace_header.h"

// Reads the events of format 1, which flakerec 0.1.0 wrote. Such traces exist and cannot change, so
// this is frozen: edit it only to follow a member that is renamed. A member that format 1 lacks
// keeps its default.
namespace flakerec::format_1 {

// Format 1 has no header. This is what one would have said.
inline TraceHeader ImpliedHeader() { return {1, "0.1.0", "x86_64", 1}; }

// `encoded` is exactly one event. Throws UnusableTrace.
Event DecodeEvent(std::span<const uint8_t> encoded);

}  // namespace flakerec::format_1
