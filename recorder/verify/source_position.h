#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace flakerec::verify {

// A line of the user's code, described so that it can be found again after an edit.
struct SourcePosition {
  std::string file;  // Without its folder.
  std::string function;
  uint64_t line = 0;
  uint64_t function_line = 0;
  // Where its expressions start, from the first. A line that has only moved keeps these.
  std::vector<int> columns = {};
  int indentation = 0;
  std::vector<int> next_columns = {};  // The same for the next line that has code.

  std::string Text() const;
  auto operator<=>(const SourcePosition&) const = default;
};

// The indexes of the candidates that are most like `old`. None if it seems to be gone.
std::vector<size_t> FindAgain(const SourcePosition& old,
                              std::span<const SourcePosition> candidates);

}  // namespace flakerec::verify
