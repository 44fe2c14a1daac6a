#pragma once

#include "ctest_wrapper/launcher_config.h"
#include "recorder/capture/run_options.h"

namespace flakerec::ctest {

// Runs one test that CTest has started, and keeps a capture exactly when CTest will fail it.
[[noreturn]] void Launch(RunOptions options, const LauncherConfig& config);

}  // namespace flakerec::ctest
