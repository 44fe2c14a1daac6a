#pragma once

#include <optional>
#include <string>

#include "ctest_wrapper/command_line.h"
#include "recorder/os/clock.h"

namespace flakerec::ctest {

// Nothing unless `seconds` starts with a positive number.
std::optional<Nanoseconds> ParseTimeout(const std::string& seconds);

// CTest's limit for a test with no TIMEOUT property: that of its command line, else of its preset,
// else of the build tree. Presets are looked for in `start_folder`.
std::optional<Nanoseconds> DefaultTimeout(const CommandLine& line, const std::string& start_folder,
                                          const std::string& build_folder);

}  // namespace flakerec::ctest
