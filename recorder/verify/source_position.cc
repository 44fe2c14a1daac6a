#include "recorder/verify/source_position.h"

#include <cstdlib>
#include <optional>
#include <tuple>

namespace flakerec::verify {
namespace {

int64_t OffsetInFunction(const SourcePosition& position) {
  return static_cast<int64_t>(position.line - position.function_line);
}

// The higher the more alike. A function may be renamed, and a lambda renumbered, so a line's shape
// counts for as much as that. But one expression alone is no shape.
std::optional<std::tuple<int, int64_t>> Likeness(const SourcePosition& old,
                                                 const SourcePosition& other) {
  const bool has_shape = old.columns == other.columns;
  const bool has_telling_shape = has_shape && old.columns.size() > 1 && old.file == other.file;
  const bool has_function = old.function == other.function;
  if (!has_function && !has_telling_shape) return std::nullopt;
  return std::tuple((has_telling_shape ? 4 : 0) + (has_function ? 4 : 0) + (has_shape ? 1 : 0) +
                        (old.indentation == other.indentation ? 1 : 0) +
                        (old.next_columns == other.next_columns ? 1 : 0) +
                        (old.file == other.file ? 1 : 0),
                    -std::abs(OffsetInFunction(old) - OffsetInFunction(other)));
}

}  // namespace

std::string SourcePosition::Text() const {
  return file.empty() ? function : file + ":" + std::to_string(line);
}

std::vector<size_t> FindAgain(const SourcePosition& old,
                              std::span<const SourcePosition> candidates) {
  std::vector<size_t> found;
  std::optional<std::tuple<int, int64_t>> best;
  for (size_t index = 0; index < candidates.size(); ++index) {
    const auto likeness = Likeness(old, candidates[index]);
    if (!likeness || likeness < best) continue;
    if (likeness > best) found.clear();
    best = likeness;
    found.push_back(index);
  }
  return found;
}

}  // namespace flakerec::verify
