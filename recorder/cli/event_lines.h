#pragma once

#include <string>

#include "traces_schema/event.h"

namespace flakerec {

enum class LineStyle { kText, kJson };

// A line of ASCII for the event, or one for each of its buffered calls. Throws UnusableTrace.
std::string EventLines(const Event& event, EventNumber number, LineStyle style);

}  // namespace flakerec
