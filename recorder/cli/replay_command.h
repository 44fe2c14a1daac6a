#pragma once

#include <string>

#include "recorder/replay/replay.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// `flakerec replay`. Returns the exit code, or throws if the capture is unusable.
int ReplayCapture(const std::string& path);

// The line that closes a replay.
std::string DescribeReplay(const ReplayResult& result, const Manifest& manifest);

}  // namespace flakerec
