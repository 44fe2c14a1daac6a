#include "traces_schema/json_fields.h"

#include <array>
#include <cstdio>

namespace flakerec::json {
namespace {

constexpr int kMaxDepth = 64;

std::string EscapeUnit(uint16_t unit) {
  std::array<char, 8> escape{};
  snprintf(escape.data(), escape.size(), "\\u%04x", unit);
  return escape.data();
}

// Windows tools save UTF-16. JSON has non-ASCII text only in strings, where \u escapes are UTF-16.
std::string EscapeUtf16(std::string_view text, bool big_endian) {
  std::string ascii;
  for (size_t at = 2; at + 1 < text.size(); at += 2) {
    const unsigned high = static_cast<uint8_t>(text[big_endian ? at : at + 1]);
    const unsigned unit = high << 8 | static_cast<uint8_t>(text[big_endian ? at + 1 : at]);
    if (unit < 0x80) {
      ascii += static_cast<char>(unit);
    } else {
      ascii += EscapeUnit(unit);
    }
  }
  return ascii;
}

}  // namespace

Json Parse(std::string_view text, int max_keys) {
  const bool big_endian = text.starts_with("\xfe\xff");
  const std::string utf8 = big_endian || text.starts_with("\xff\xfe")
                               ? EscapeUtf16(text, big_endian)
                               : std::string(text);
  int count = 0;
  const auto check_limits = [&](int depth, Json::parse_event_t event, Json& /*parsed*/) {
    if (event == Json::parse_event_t::key || event == Json::parse_event_t::object_start) ++count;
    if (depth > kMaxDepth) throw UnusableTrace("it is nested too deeply");
    if (count > max_keys) throw UnusableTrace("it has too many keys");
    return true;
  };
  try {
    return Json::parse(utf8, check_limits);
  } catch (const Json::exception& error) {
    constexpr size_t kMaxCauseLength = 240;
    const std::string what = error.what();  // "[json.exception.parse_error.101] parse error at..."
    throw UnusableTrace("it is not valid JSON:" + what.substr(what.find(']') + 1, kMaxCauseLength));
  }
}

std::string Format(const Json& json) {
  const std::string text = json.dump(2, ' ', false, Json::error_handler_t::replace);
  // JSON leaves U+0080 to U+009F as they are, and some terminals obey them.
  std::string safe;
  for (const char c : text) {
    if (safe.ends_with('\xc2') && static_cast<uint8_t>(c) < 0xa0) {
      safe.pop_back();
      safe += EscapeUnit(static_cast<uint8_t>(c));
    } else {
      safe += c;
    }
  }
  return safe + "\n";
}

const Json& Require(const Json& object, const char* key, const char* document) {
  if (!object.contains(key) || object[key].is_null()) {
    throw UnusableTrace(std::string("it is not a flakerec ") + document + ": it has no \"" + key +
                        "\"");
  }
  return object[key];
}

void RequireVersion(const Json& json, uint64_t newest, const char* document) {
  uint64_t version = 0;
  Load(Require(json, "schema_version", document), "schema_version", version);
  if (version > newest) {
    throw UnusableTrace("it has schema version " + std::to_string(version) +
                        ", and this flakerec reads up to version " + std::to_string(newest) +
                        "; use a newer flakerec");
  }
}

void Expect(bool satisfied, const std::string& place, const std::string& expectation) {
  if (!satisfied) throw UnusableTrace("\"" + place + "\" must be " + expectation);
}

}  // namespace flakerec::json
