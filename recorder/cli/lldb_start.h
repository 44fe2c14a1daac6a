#pragma once

#include <optional>
#include <string>

#include "recorder/gdb/session.h"

// What flakerec_gdb.py does when GDB has connected, done beforehand for LLDB. That has no Python
// that can be relied on, and would not notice that the replay has moved.
namespace flakerec {

// Moves on from the report of a failure to its assertion, or from that of a case to its body.
void MoveToUsersCode(gdb::Session& session, bool at_failure,
                     const std::optional<std::string>& case_name);

// The commands that connect LLDB to `socket`, find the sources and select the user's frame.
std::string LldbScript(gdb::Session& session, bool selects_users_frame, const std::string& socket);

}  // namespace flakerec
