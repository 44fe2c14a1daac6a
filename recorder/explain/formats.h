#pragma once

#include <string>

#include "recorder/explain/explanation.h"

// `capture` is its path, for the commands that open a debugger.
namespace flakerec::explain {

// One screen, unless it `shows_all`.
std::string FormatText(const Explanation& explanation, const std::string& capture, bool shows_all);
std::string FormatJson(const Explanation& explanation);
// A part of the page that `collect` writes.
std::string FormatHtml(const Explanation& explanation, const std::string& capture);

// Empty if the stack has no moment.
std::string DebugCommandFor(const Stack& stack, const std::string& capture);

}  // namespace flakerec::explain
