#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "recorder/gdb/session.h"

namespace flakerec::gdb {

// "p32c.32d"
std::string ThreadName(Session& session, ThreadId thread);

// For a printable path, which must keep its bytes.
std::string XmlPath(std::string_view path);

// The whole of what GDB reads with qXfer. Nothing for an object that we do not have.
std::optional<std::string> Document(Session& session, std::string_view object);

// Why the replay has stopped.
std::string StopReply(Session& session);

}  // namespace flakerec::gdb
