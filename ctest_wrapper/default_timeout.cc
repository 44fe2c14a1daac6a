#include "ctest_wrapper/default_timeout.h"

#include <cstdlib>
#include <map>
#include <nlohmann/json.hpp>
#include <string_view>
#include <vector>

#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"

namespace flakerec::ctest {
namespace {

using Json = nlohmann::json;
using Presets = std::map<std::string, Json>;

// CTest refuses a cycle of includes or of parents, but we come first.
constexpr int kDeepest = 8;

// A field that holds one item or a list.
std::vector<Json> ItemsOf(const Json& object, const char* key) {
  if (!object.contains(key)) return {};
  return object[key].is_array() ? object[key].get<std::vector<Json>>() : std::vector{object[key]};
}

void ReadPresets(const std::string& path, int depth, Presets& presets) {
  const Json file = Json::parse(ReadSmallFile(path).value_or(""), nullptr, false);
  for (const Json& preset : ItemsOf(file, "testPresets"))
    presets.emplace(preset.value("name", ""), preset);
  if (depth == kDeepest) return;
  for (const Json& include : ItemsOf(file, "include")) {
    const auto name = include.get<std::string>();
    ReadPresets(name.starts_with('/') ? name : path.substr(0, path.rfind('/') + 1) + name,
                depth + 1, presets);
  }
}

std::optional<Nanoseconds> TimeoutOfPreset(const Presets& presets, const std::string& name,
                                           int depth) {
  const auto found = presets.find(name);
  if (found == presets.end() || depth == kDeepest) return std::nullopt;
  for (const Json& execution : ItemsOf(found->second, "execution")) {
    if (execution.contains("timeout")) return ParseTimeout(execution["timeout"].dump());
  }
  for (const Json& parent : ItemsOf(found->second, "inherits")) {
    if (const auto timeout = TimeoutOfPreset(presets, parent.get<std::string>(), depth + 1))
      return timeout;
  }
  return std::nullopt;
}

std::optional<Nanoseconds> TimeoutOfPreset(const std::string& folder, const std::string& name,
                                           const std::optional<std::string>& chosen_file) {
  try {
    Presets presets;
    if (chosen_file) {
      ReadPresets(chosen_file->starts_with('/') ? *chosen_file : PathIn(folder, *chosen_file), 0,
                  presets);
      return TimeoutOfPreset(presets, name, 0);
    }
    for (const char* file : {"CMakeUserPresets.json", "CMakePresets.json"})
      ReadPresets(PathIn(folder, file), 0, presets);
    return TimeoutOfPreset(presets, name, 0);
  } catch (const Json::exception&) {
    return std::nullopt;  // CTest says what is wrong with the file.
  }
}

// `include(CTest)` writes it.
std::optional<Nanoseconds> TimeoutOfBuildTree(const std::string& folder) {
  constexpr std::string_view kKey = "\nTimeOut:";
  for (const char* file : {"CTestConfiguration.ini", "DartConfiguration.tcl"}) {
    const std::string text = "\n" + ReadSmallFile(PathIn(folder, file)).value_or("");
    if (const size_t key = text.find(kKey); key != std::string::npos)
      return ParseTimeout(text.substr(key + kKey.size()));
  }
  return std::nullopt;
}

}  // namespace

std::optional<Nanoseconds> ParseTimeout(const std::string& seconds) {
  constexpr double kLongest = 1e9;
  const double number = strtod(seconds.c_str(), nullptr);
  if (!(number > 0 && number < kLongest)) return std::nullopt;
  return static_cast<Nanoseconds>(number * kSecond);
}

std::optional<Nanoseconds> DefaultTimeout(const CommandLine& line, const std::string& start_folder,
                                          const std::string& build_folder) {
  std::optional<Nanoseconds> timeout = ParseTimeout(line.timeout);
  if (!timeout && line.preset)
    timeout = TimeoutOfPreset(start_folder, *line.preset, line.presets_file);
  return timeout ? timeout : TimeoutOfBuildTree(build_folder);
}

}  // namespace flakerec::ctest
