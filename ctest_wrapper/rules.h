#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/verdict_policy.h"

namespace flakerec::ctest {

// The properties by which CTest judges a test that has exited.
struct Rules {
  bool will_fail = false;
  std::optional<int> skip_return_code;
  std::vector<std::string> pass_expressions;
  std::vector<std::string> fail_expressions;
  std::vector<std::string> skip_expressions;

  // Ignores other properties.
  void Set(const std::string& property, const std::string& value);

  bool ReadsOutput() const {
    return !pass_expressions.empty() || !fail_expressions.empty() || !skip_expressions.empty();
  }

  // A skipped test has not failed. `output` is only called if it can matter.
  VerdictPolicy::Decision Judge(int exit_code, const std::function<std::string()>& output) const;

  // Whether the same expressions are found in both.
  bool SeesNoDifference(const std::string& output, const std::string& other_output) const;
};

}  // namespace flakerec::ctest
