#include "recorder/os/terminal_filter.h"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <utility>

#include "recorder/os/hex.h"

namespace flakerec {
namespace {

constexpr char kEscape = '\x1b';

// These give the length of the harmless sequence at the start of `text`, or 0 if there is none.
// Nothing if that depends on bytes still to come.

std::optional<size_t> ColourLength(std::string_view text) {
  constexpr size_t kLongest = 64;
  if (text.size() == 1) return std::nullopt;
  if (text[1] != '[') return 0;
  const size_t last = text.substr(0, kLongest).find_first_not_of("0123456789;:", 2);
  if (last == std::string_view::npos)
    return text.size() < kLongest ? std::nullopt : std::optional<size_t>(0);
  // Compilers follow each colour with `K`, which clears the rest of the line.
  return text[last] == 'm' || (text[last] == 'K' && last == 2) ? last + 1 : 0;
}

std::optional<size_t> CharacterLength(std::string_view text) {
  const auto lead = static_cast<uint8_t>(text.front());
  if (lead < 0x80)
    return (lead >= ' ' && lead != 0x7f) || lead == '\n' || lead == '\t' || lead == '\r' ? 1 : 0;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  // Lower second bytes give the controls U+0080 to U+009F, or overlong forms.
  uint8_t lowest = lead == 0xc2 || lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
  const auto length = static_cast<size_t>(std::countl_one(lead));
  for (const uint8_t next : text.substr(1, length - 1)) {
    if (next < std::exchange(lowest, 0x80) || next > 0xbf) return 0;
  }
  return length <= text.size() ? std::optional(length) : std::nullopt;
}

std::string Spelled(char byte) { return "\\x" + HexDigits({&byte, 1}); }

}  // namespace

std::string TerminalFilter::Pass(std::string_view bytes) {
  const std::string input = std::exchange(pending_, {}).append(bytes);
  std::string shown;
  for (std::string_view rest = input; !rest.empty();) {
    const bool is_escape = rest.front() == kEscape;
    const std::optional<size_t> length = is_escape ? ColourLength(rest) : CharacterLength(rest);
    if (!length) {
      pending_ = rest;
      break;
    }
    if (*length == 0) shown += Spelled(rest.front());
    shown += rest.substr(0, *length);
    has_passed_colour_ |= is_escape && *length != 0;
    rest.remove_prefix(std::max<size_t>(*length, 1));
  }
  return shown;
}

std::string TerminalFilter::Finish() {
  std::string shown;
  for (const char byte : std::exchange(pending_, {})) shown += Spelled(byte);
  return std::exchange(has_passed_colour_, false) ? shown + "\x1b[m" : shown;
}

}  // namespace flakerec
