#pragma once

#include <optional>
#include <string>
#include <vector>

namespace flakerec::ctest {

// The arguments for the real `ctest`, and what the driver must know of them.
struct CommandLine {
  explicit CommandLine(std::vector<std::string> words);

  // The same, for the shadow of `build_folder`.
  std::vector<std::string> InShadow(const std::string& shadow,
                                    const std::string& build_folder) const;

  std::vector<std::string> arguments;
  std::optional<std::string> test_folder;
  std::optional<std::string> preset;
  std::string timeout;  // Empty if there is none.
  bool runs_no_test = false;
  // An option under which tests cannot be recorded, since CTest builds or wraps them itself.
  std::optional<std::string> obstacle;
};

}  // namespace flakerec::ctest
