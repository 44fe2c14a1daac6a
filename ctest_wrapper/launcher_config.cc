#include "ctest_wrapper/launcher_config.h"

#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <string_view>
#include <utility>

#include "ctest_wrapper/cmake_syntax.h"
#include "ctest_wrapper/default_timeout.h"
#include "recorder/os/hex.h"
#include "recorder/os/numbers.h"

namespace flakerec::ctest {
namespace {

constexpr std::string_view kPrefix = "FLAKEREC_CTEST_";

void TakeFromArguments(std::vector<std::string>& arguments, LauncherConfig& config) {
  constexpr std::string_view kOption = "--flakerec-ctest-";
  const auto is_ours = [&](const std::string& word) {
    return word.starts_with(kOption) && word.find('=') != std::string::npos;
  };
  for (const std::string& word : arguments) {
    if (!is_ours(word)) continue;
    const size_t equals = word.find('=');
    const std::string key = word.substr(kOption.size(), equals - kOption.size());
    const std::string value = word.substr(equals + 1);
    const bool is_list = key.ends_with("_REGULAR_EXPRESSION");
    for (const std::string& item : is_list ? ListItems(value) : std::vector{value})
      config.Set(key, item);
  }
  std::erase_if(arguments, is_ours);
}

void TakeFromEnvironment(LauncherConfig& config) {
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
  for (const auto& [order, setting] : ordered) config.Set(setting.first, setting.second);
}

}  // namespace

LauncherConfig LauncherConfig::Take(std::vector<std::string>& arguments) {
  LauncherConfig config;
  // In this order, as set_tests_properties() overrules discover_tests().
  TakeFromArguments(arguments, config);
  TakeFromEnvironment(config);
  return config;
}

void LauncherConfig::Set(const std::string& key, const std::string& value) {
  if (key == "INVOCATION") invocation = value;
  if (key == "BUILD_FOLDER") build_folder = value;
  if (key == "NOTES_FOLDER") notes_folder = value;
  if (key == "OPTION") record_options.push_back(value);
  if (key == "TIMEOUT") timeout = ParseTimeout(value);
  if (key == "DEFAULT_TIMEOUT") default_timeout = ParseTimeout(value);
  if (key == "NAME") name = value;
  if (key == "DISCOVERY") is_discovery = true;
  if (key == "PROGRAM") {
    const size_t end = value.find('\n');
    programs[value.substr(0, end)] = value.substr(end + 1);
  }
  rules.Set(key, value);
}

void LauncherConfig::Export() const {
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
