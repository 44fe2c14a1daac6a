#pragma once

#include <string>

#include "recorder/capture/run_options.h"

namespace flakerec::ctest {

// For a plain `ctest`, which is our parent, and is about to read the tests of the current folder.
// Warns of any there or below that would run unrecorded. Returns kExitCannotRecord if
// `options.require` forbids that, and otherwise 0.
int CheckFolder(const RunOptions& options, const std::string& configuration);

}  // namespace flakerec::ctest
