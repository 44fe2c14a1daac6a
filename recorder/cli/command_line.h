#pragma once

#include <span>

namespace flakerec {

// Runs the command that `flakerec`'s arguments name, and returns the exit code.
int RunCommandLine(std::span<char* const> words);

}  // namespace flakerec
