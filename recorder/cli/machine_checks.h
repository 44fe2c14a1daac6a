#pragma once

#include <string>
#include <vector>

namespace flakerec {

struct Finding {
  enum class Level { kOk, kNote, kProblem };
  Level level = Level::kOk;
  std::string subject;
  std::string text;  // With the remedy, for a problem.
};

// What this machine allows a recorder to do.
std::vector<Finding> CheckMachine();

}  // namespace flakerec
