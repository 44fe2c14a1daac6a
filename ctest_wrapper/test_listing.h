#pragma once

#include <optional>
#include <string>
#include <vector>

#include "ctest_wrapper/command_line.h"

namespace flakerec::ctest {

// What CTest itself says that it would run. Whichever command has added a test, it shows here.
struct TestListing {
  // Runs no test, prints nothing, and leaves the reports that `line` asks for alone. Throws
  // std::system_error.
  static TestListing Ask(const std::string& ctest, const CommandLine& line);

  // A sentence that names the unwrapped tests, if there are any that `skip` does not match.
  std::optional<std::string> DescribeUnwrapped(const std::vector<std::string>& skip) const;

  bool is_known = false;               // False if CTest has met an error.
  std::string build_folder;            // Empty if CTest has not said.
  std::vector<std::string> unwrapped;  // The tests that would run with no launcher.
};

inline constexpr const char* kNoListing =
    "CTest gave no list of its tests, so some may have escaped the recorder";

}  // namespace flakerec::ctest
