#pragma once

#include <string>
#include <vector>

namespace flakerec::ctest {

struct DriverOptions {
  std::vector<std::string> ctest_arguments;
  std::vector<std::string> record_options;
  std::string out;  // Absolute.
  bool require = false;
};

// Runs the real `ctest` with every test recorded, and returns its wait status.
int Drive(const DriverOptions& options);

}  // namespace flakerec::ctest
