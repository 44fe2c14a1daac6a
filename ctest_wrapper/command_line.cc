#include "ctest_wrapper/command_line.h"

#include <strings.h>

#include <algorithm>
#include <string_view>
#include <utility>

#include "recorder/os/folders.h"

namespace flakerec::ctest {
namespace {

bool IsAnyOf(std::string_view word, std::initializer_list<std::string_view> names) {
  return std::ranges::find(names, word) != names.end();
}

}  // namespace

CommandLine::CommandLine(std::vector<std::string> words) : arguments(std::move(words)) {
  for (size_t index = 0; index < arguments.size(); ++index) {
    const std::string& word = arguments[index];
    const size_t equals = word.starts_with("--") ? word.find('=') : std::string::npos;
    const std::string name = word.substr(0, equals);
    const bool has_next = index + 1 < arguments.size();
    const std::string value = equals != std::string::npos ? word.substr(equals + 1)
                              : has_next                  ? arguments[index + 1]
                                                          : "";
    if (name == "--test-dir") test_folder = value;
    if (name == "--preset") preset = value;
    if (name == "--timeout") timeout = value;
    runs_no_test |=
        name.starts_with("--help") ||
        IsAnyOf(name, {"-N", "--show-only", "--print-labels", "--list-presets", "--version"});
    if (IsAnyOf(name, {"-S", "-SP", "--script", "--script-new-process", "-D", "--dashboard",
                       "--build-and-test"})) {
      obstacle = name;
    } else if (IsAnyOf(name, {"-T", "--test-action"}) && strcasecmp(value.c_str(), "test") != 0) {
      obstacle = name + " " + value;
    }
  }
}

std::vector<std::string> CommandLine::InShadow(const std::string& shadow,
                                               const std::string& build_folder) const {
  std::vector<std::string> words = arguments;
  // A path that leaves the tree would lead elsewhere from the shadow.
  for (size_t index = 1; index < words.size(); ++index) {
    if (IsAnyOf(words[index - 1], {"--output-junit", "--resource-spec-file"}) &&
        !words[index].starts_with('/')) {
      words[index] = PathIn(build_folder, words[index]);
    }
  }
  // The last --test-dir counts, but a preset's folder outranks it.
  words.insert(std::ranges::find(words, "--"),
               {"--test-dir", shadow, "--overwrite", "BuildDirectory=" + shadow});
  return words;
}

}  // namespace flakerec::ctest
