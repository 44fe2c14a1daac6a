#include "ctest_wrapper/command_line.h"

#include <strings.h>

#include <algorithm>
#include <string_view>
#include <utility>

namespace flakerec::ctest {
namespace {

bool IsAnyOf(std::string_view word, std::initializer_list<std::string_view> names) {
  return std::ranges::find(names, word) != names.end();
}

}  // namespace

CommandLine::CommandLine(std::vector<std::string> words) : arguments(std::move(words)) {
  for (size_t index = 0; index < arguments.size() && arguments[index] != "--"; ++index) {
    const std::string& word = arguments[index];
    // As in "--timeout=5" and "-Tmemcheck".
    const bool is_joined = word.size() > 2 && IsAnyOf(word.substr(0, 2), {"-D", "-S", "-T"});
    const size_t equals = word.starts_with("--") ? word.find('=') : std::string::npos;
    const std::string name = word.substr(0, is_joined && word != "-SP" ? 2 : equals);
    const bool has_next = index + 1 < arguments.size();
    const std::string value = name != word ? word.substr(name.size() + (is_joined ? 0 : 1))
                              : has_next   ? arguments[index + 1]
                                           : "";
    if (IsAnyOf(name, {"--test-dir", "--build-dir"})) test_folder = value;
    if (name == "--preset") preset = value;
    if (name == "--presets-file") presets_file = value;
    if (name == "--timeout") timeout = value;
    runs_no_test |= name.starts_with("--help") ||
                    IsAnyOf(name, {"-N", "--show-only", "--print-labels", "--list-presets",
                                   "--version", "-version", "/V", "-h", "-H", "-help", "-usage",
                                   "/?", "--collect-instrumentation"});
    // With "=", -D only sets a variable.
    if (IsAnyOf(name, {"-S", "-SP", "--script", "--script-new-process", "--build-and-test",
                       "--extra-submit"}) ||
        (IsAnyOf(name, {"-D", "--dashboard"}) && value.find('=') == std::string::npos)) {
      obstacle = name;
    } else if (IsAnyOf(name, {"-T", "--test-action"}) && strcasecmp(value.c_str(), "test") != 0) {
      obstacle = name + " " + value;
    }
  }
}

CommandLine CommandLine::With(const std::vector<std::string>& options) const {
  std::vector<std::string> words = arguments;
  words.insert(std::ranges::find(words, "--"), options.begin(), options.end());
  return CommandLine(std::move(words));
}

CommandLine CommandLine::InFolder(const std::string& folder) const {
  // In older versions, a preset's folder outranks --test-dir.
  return With({"--test-dir", folder, "--overwrite", "BuildDirectory=" + folder});
}

std::vector<std::string> CommandLine::Command(const std::string& ctest) const {
  std::vector<std::string> words = arguments;
  words.insert(words.begin(), ctest);
  return words;
}

}  // namespace flakerec::ctest
