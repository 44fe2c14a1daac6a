#pragma once

#include <string>
#include <vector>

namespace flakerec::fuzz {

// A file in the current folder, which no command has a reason to touch.
inline constexpr const char* kBaitName = "bait";

struct Outcome {
  int exit_code = -1;
  std::string last_line;  // Of stderr.
  std::string fault;      // What flakerec has done wrong, if anything.
};

// Runs a command of flakerec in the current folder, under caps on memory, files and time.
Outcome RunTrial(const std::vector<std::string>& command);

}  // namespace flakerec::fuzz
