#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "recorder/gdb/libraries.h"
#include "recorder/gdb/session.h"

namespace flakerec::gdb {

// "p32c.32d"
std::string ThreadName(Session& session, ThreadId thread);

// Of its element in a list of libraries. GDB puts the sysroot before a path itself; LLDB does not.
std::string LibraryAttributes(const Library& library, const std::string& sysroot = "");

// The whole of what GDB reads with qXfer. Nothing for an object that we do not have.
std::optional<std::string> Document(Session& session, std::string_view object);

// Why the replay has stopped.
std::string StopReply(Session& session);

// GDB has numbers of its own for signals.
int GdbSignal(int signal);

}  // namespace flakerec::gdb
