#include "recorder/capture/quoting.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace flakerec {
namespace {

bool IsLetterOrDigit(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9');
}

// The length of the UTF-8 character at the start of `text`, or 0 if it is invalid or a control.
size_t PrintableLength(std::string_view text) {
  const auto lead = static_cast<uint8_t>(text.front());
  if (lead < 0x80) return lead >= ' ' && lead != 0x7f ? 1 : 0;
  const auto length = static_cast<size_t>(std::countl_one(lead));
  if (length < 2 || length > 4 || length > text.size()) return 0;
  uint32_t code = lead & (0x7fU >> length);
  for (const char c : text.substr(1, length - 1)) {
    if ((c & 0xc0) != 0x80) return 0;
    code = code << 6 | (c & 0x3f);
  }
  // Below these are overlong forms, and the controls U+0080 to U+009F.
  constexpr std::array<uint32_t, 3> kSmallest = {0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code < 0xe000;
  return code >= kSmallest[length - 2] && code <= 0x10ffff && !surrogate ? length : 0;
}

std::string Replace(std::string_view text, char special, std::string_view replacement) {
  std::string result;
  for (const char c : text) result += c == special ? replacement : std::string_view(&c, 1);
  return result;
}

}  // namespace

std::string ShellQuote(std::string_view text) {
  const auto is_plain = [](char c) {
    return IsLetterOrDigit(c) || std::string_view("@%+:,./_-").find(c) != std::string_view::npos;
  };
  if (!text.empty() && std::all_of(text.begin(), text.end(), is_plain)) return std::string(text);
  if (Printable(text) == text) return "'" + Replace(text, '\'', R"('\'')") + "'";
  return "$'" + Printable(Replace(Replace(text, '\\', R"(\\)"), '\'', R"(\')")) + "'";
}

std::string Printable(std::string_view text) {
  constexpr std::string_view kHexDigits = "0123456789abcdef";
  std::string result;
  while (!text.empty()) {
    const size_t length = PrintableLength(text);
    const auto byte = static_cast<uint8_t>(text.front());
    if (length > 0) {
      result += text.substr(0, length);
    } else if (byte == '\n') {
      result += "\\n";
    } else if (byte == '\t') {
      result += "\\t";
    } else {
      result += {'\\', 'x', kHexDigits[byte >> 4], kHexDigits[byte & 0xf]};
    }
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return result;
}

std::string WithoutColours(std::string_view line) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  std::string plain;
  for (size_t start = 0; (start = line.find("\x1b[")) != std::string_view::npos;) {
    plain += line.substr(0, start);
    const size_t last = line.find_first_not_of("0123456789;", start + 2);
    line.remove_prefix(last == std::string_view::npos ? line.size() : last + 1);
  }
  return plain += line;
}

std::string SafeFileName(std::string_view text) {
  constexpr size_t kMaxLength = 80;
  std::string name;
  for (const char c : text) {
    if (name.size() == kMaxLength) break;
    // No dots: Windows takes "con.anything" for a device.
    if (IsLetterOrDigit(c) || (c == '-' && !name.empty())) {
      name += c;
    } else if (!name.empty() && name.back() != '_') {
      name += '_';
    }
  }
  if (name.ends_with('_')) name.pop_back();
  return name.empty() ? "test" : name;
}

bool IsSafeFileName(std::string_view text) {
  constexpr size_t kMaxLength = 128;
  return !text.empty() && text.size() <= kMaxLength && IsLetterOrDigit(text.front()) &&
         std::ranges::all_of(text,
                             [](char c) { return IsLetterOrDigit(c) || c == '-' || c == '_'; });
}

}  // namespace flakerec
