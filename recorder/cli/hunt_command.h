#pragma once

#include <string>
#include <vector>

namespace flakerec {

// `words` follow "hunt". Returns the exit status.
int HuntCommand(const std::vector<std::string>& words);

}  // namespace flakerec
