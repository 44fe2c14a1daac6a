#pragma once

#include <string>

#include "recorder/gdb/session.h"

namespace flakerec::gdb {

// Carries out one of GDB's `monitor` commands, and returns what to print.
std::string Monitor(Session& session, const std::string& line);

// That case in a program, or in any: its first run that did not pass, else its first. Null if there
// is none.
const debug::Case* FindCase(const debug::TraceIndex& trace_index, const std::string& name,
                            std::optional<size_t> program);

// After that event, or at it if it is a signal.
debug::Place PlaceOfEvent(const debug::TraceIndex& trace_index, EventNumber event);

}  // namespace flakerec::gdb
