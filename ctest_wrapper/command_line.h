#pragma once

#include <optional>
#include <string>
#include <vector>

namespace flakerec::ctest {

// The arguments for the real `ctest`, and what the driver must know of them.
struct CommandLine {
  explicit CommandLine(std::vector<std::string> words);

  // With `options` after CTest's own, which they overrule, and before the arguments for the tests.
  CommandLine With(const std::vector<std::string>& options) const;
  CommandLine InFolder(const std::string& folder) const;
  std::vector<std::string> Command(const std::string& ctest) const;

  std::vector<std::string> arguments;
  std::optional<std::string> test_folder;
  std::optional<std::string> preset;
  std::optional<std::string> presets_file;
  std::string timeout;  // Empty if there is none.
  bool runs_no_test = false;
  // An option under which tests cannot be recorded, since CTest builds or wraps them itself.
  std::optional<std::string> obstacle;
};

}  // namespace flakerec::ctest
