#pragma once

#include <string>

namespace flakerec {

// Returns the exit status.
int ExplainCommand(const std::string& capture_path, bool json, bool shows_all);

}  // namespace flakerec
