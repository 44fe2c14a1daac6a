#pragma once

#include <functional>
#include <string>

#include "recorder/gdb/connection.h"
#include "recorder/gdb/session.h"

// GDB's remote protocol. Connection frames the packets, Serve parses them, and Session carries them
// out on a debug::Timeline. LldbClient has what differs for LLDB.
namespace flakerec::gdb {

struct StartOptions {
  // What the script for GDB should do once it has connected.
  bool at_failure = false;
  std::string case_name;
  std::string sysroot;  // Empty if GDB reads files through the protocol.
  // Called if the client turns out to be LLDB, before it has seen the replay.
  std::function<void()> on_lldb;
};

// Answers GDB or LLDB until it goes. Returns whether it has ended the session, and not just hung
// up.
bool Serve(Session& session, Connection& connection, const StartOptions& start_options);

}  // namespace flakerec::gdb

namespace flakerec {

// From embedded/flakerec_gdb.py.
extern const char* const kFlakerecGdbPy;

}  // namespace flakerec
