#pragma once

#include <string>
#include <vector>

namespace flakerec {

// `words` follow "verify". Returns the exit status.
int VerifyCommand(const std::vector<std::string>& words);

}  // namespace flakerec
