#pragma once

#include <string>
#include <vector>

namespace flakerec::symbols {

// Whether none of a program's own code has debug information, in it or in a file that can be found
// here. `paths` are its real path and then any others. False where that cannot be told.
bool LacksOwnDebugInfo(const std::vector<std::string>& paths);

}  // namespace flakerec::symbols
