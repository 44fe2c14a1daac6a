#pragma once

#include <string>
#include <utility>
#include <vector>

#include "traces_schema/manifest.h"

namespace flakerec::ctest {

// The captures that one CTest run has left in `out`, with their folders. Only folders whose names
// start with `prefix` are opened.
std::vector<std::pair<std::string, Manifest>> OwnCaptures(const std::string& out,
                                                          const std::string& invocation,
                                                          const std::string& prefix = "");

// Writes into a capture's manifest how often its test has passed.
void NotePasses(const std::string& folder, uint64_t passed_runs);

}  // namespace flakerec::ctest
