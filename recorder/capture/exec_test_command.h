#pragma once

#include "recorder/capture/run_options.h"
#include "recorder/capture/signal_state.h"

namespace flakerec {

// Turns this process into the test, or exits 127 or 126 with a message, as a shell does.
[[noreturn]] void ExecTestCommand(const RunOptions& options, const InheritedSignals& signals);

// The file that ExecTestCommand would run.
std::string FindProgram(const std::string& command);

// Whether `text` matches one of the shell patterns.
bool MatchesAnyGlob(const std::vector<std::string>& globs, const std::string& text);

}  // namespace flakerec
