#pragma once

#include "recorder/explain/explanation.h"

namespace flakerec::explain {

// Gives each stack the lines around its user's frame, if this machine has that file: where it was
// compiled, or below the working directory by the end of its path. The capture chooses the path,
// so only a plain file with the extension of a C or C++ source is read.
void AddSourceLines(Explanation& explanation);

}  // namespace flakerec::explain
