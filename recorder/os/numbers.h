#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

namespace flakerec {

// Nothing unless all of `text` is one number that fits.
inline std::optional<uint64_t> ParseNumber(std::string_view text, int base = 10) {
  uint64_t number = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number, base);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  return number;
}

}  // namespace flakerec
