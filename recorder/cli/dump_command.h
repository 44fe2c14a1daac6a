#pragma once

#include <string>

namespace flakerec {

// `flakerec dump`. Returns the exit code, or throws if the capture is unusable.
int DumpCapture(const std::string& path, bool json);

}  // namespace flakerec
