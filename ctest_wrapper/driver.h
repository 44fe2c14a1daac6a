#pragma once

#include <string>
#include <vector>

#include "recorder/capture/run_options.h"

namespace flakerec::ctest {

struct DriverOptions {
  std::vector<std::string> ctest_arguments;
  std::vector<std::string> record_options;
  RunOptions recording;  // What those and the FLAKEREC_* variables say.
};

// Whether the `ctest` on the PATH gives the arguments after `--` to the tests.
bool PassesArgumentsToTests();

// Runs the real `ctest` with every test recorded, and returns its wait status.
int Drive(const DriverOptions& options);

}  // namespace flakerec::ctest
