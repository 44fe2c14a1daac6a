#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/explain/debug_info.h"

// Finding the user's own code in a replay, for a debugger that has no script to do it.
namespace flakerec::explain {

// The stack pointer with which a line of `file` has made its innermost call.
std::optional<Address> FindCallFrom(DebugInfo& info, const Registers& registers,
                                    const std::string& file);

// Of the innermost frame that is the user's, counting inlined calls. 0 if there is none.
size_t UsersFrameNumber(DebugInfo& info, const Registers& registers);

// The first statement of a GoogleTest case such as "Queue.Drains" or "Big/Queue.Drains/2".
std::optional<Address> FindTestBody(DebugInfo& info, const std::string& case_name);

// The whole paths, on the machine that built them, of the user's files on the stack and of `main`.
std::vector<std::string> UsersSourcePaths(DebugInfo& info, const Registers& registers);

}  // namespace flakerec::explain
