#include "ctest_wrapper/briefing.h"

#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <string_view>
#include <utility>

#include "ctest_wrapper/default_timeout.h"
#include "recorder/os/hex.h"
#include "recorder/os/numbers.h"

namespace flakerec::ctest {
namespace {

constexpr std::string_view kPrefix = "FLAKEREC_CTEST_";

}  // namespace

Briefing Briefing::TakeFromEnvironment() {
  std::multimap<uint64_t, std::pair<std::string, std::string>> ordered;
  std::vector<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const size_t equals = text.find('=');
    const size_t key = text.find('_', kPrefix.size()) + 1;
    if (!text.starts_with(kPrefix) || key == 0 || equals == std::string_view::npos || key > equals)
      continue;
    names.emplace_back(text.substr(0, equals));
    ordered.emplace(ParseNumber(text.substr(kPrefix.size(), key - 1 - kPrefix.size())).value_or(0),
                    std::pair(text.substr(key, equals - key),
                              FromHexDigits(text.substr(equals + 1)).value_or("")));
  }
  for (const std::string& name : names) unsetenv(name.c_str());

  Briefing briefing;
  for (const auto& [order, setting] : ordered) {
    const auto& [key, value] = setting;
    if (key == "INVOCATION") briefing.invocation = value;
    if (key == "BUILD_FOLDER") briefing.build_folder = value;
    if (key == "NOTES_FOLDER") briefing.notes_folder = value;
    if (key == "OPTION") briefing.record_options.push_back(value);
    if (key == "TIMEOUT") briefing.timeout = ParseTimeout(value);
    if (key == "DEFAULT_TIMEOUT") briefing.default_timeout = ParseTimeout(value);
    if (key == "PROGRAM") {
      const size_t end = value.find('\n');
      briefing.programs[value.substr(0, end)] = value.substr(end + 1);
    }
    briefing.rules.Set(key, value);
  }
  return briefing;
}

void Briefing::Export() const {
  uint64_t order = 0;
  const auto put = [&](const char* key, const std::string& value) {
    const std::string name = std::string(kPrefix) + std::to_string(order++) + "_" + key;
    setenv(name.c_str(), HexDigits(value).c_str(), 1);
  };
  if (invocation) put("INVOCATION", *invocation);
  if (notes_folder) put("NOTES_FOLDER", *notes_folder);
  if (default_timeout) put("DEFAULT_TIMEOUT", std::to_string(*default_timeout) + "e-9");
  for (const std::string& option : record_options) put("OPTION", option);
}

}  // namespace flakerec::ctest
