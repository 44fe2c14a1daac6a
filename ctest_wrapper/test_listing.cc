#include "ctest_wrapper/test_listing.h"

#include <unistd.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string_view>

#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/quoting.h"
#include "recorder/os/child_process.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"

namespace flakerec::ctest {
namespace {

nlohmann::json PropertyOf(const nlohmann::json& test, std::string_view name) {
  for (const nlohmann::json& property : test.value("properties", nlohmann::json::array())) {
    if (property.at("name") == name) return property.at("value");
  }
  return nullptr;
}

bool RunsUnwrapped(const nlohmann::json& test) {
  // CTest gives no command if it cannot find the program.
  const auto command = test.value("command", std::vector<std::string>());
  if ((command.size() > 1 && command[1] == "ctest-launcher") ||
      PropertyOf(test, "DISABLED") == true)
    return false;
  if (!command.empty() && access(command.front().c_str(), X_OK) == 0) return true;
  // A fixture may yet build the program, unless hooks.cmake has found that it can never run.
  const nlohmann::json environment = PropertyOf(test, "ENVIRONMENT");
  return std::ranges::none_of(environment, [](const nlohmann::json& variable) {
    return variable.get<std::string>().ends_with("_CANNOT_RUN=");
  });
}

std::string FolderInLog(const std::string& log) {
  constexpr std::string_view kHeading = "Test project ";
  const size_t heading = log.find(kHeading);
  if (heading == std::string::npos) return "";
  const size_t start = heading + kHeading.size();
  return log.substr(start, log.find('\n', start) - start);
}

}  // namespace

TestListing TestListing::Ask(const std::string& ctest, const CommandLine& line) {
  const TemporaryFolder scratch;
  const std::string log = PathIn(scratch.path(), "log");
  const std::string output =
      "\n" + ReadOutputOf(line.With({"--show-only=json-v1", "--output-log", log, "--output-junit",
                                     PathIn(scratch.path(), "junit.xml")})
                              .Command(ctest));
  TestListing listing;
  listing.build_folder = FolderInLog(ReadSmallFile(log).value_or(""));
  // The test files may have printed messages before it.
  const size_t start = output.rfind("\n{\n");
  if (start == std::string::npos) return listing;
  try {
    nlohmann::json document;
    std::istringstream(output.substr(start)) >> document;
    for (const nlohmann::json& test : document.at("tests")) {
      if (RunsUnwrapped(test)) listing.unwrapped.push_back(test.at("name"));
    }
    listing.is_known = true;
  } catch (const nlohmann::json::exception&) {
    listing.is_known = false;
  }
  return listing;
}

std::optional<std::string> TestListing::DescribeUnwrapped(
    const std::vector<std::string>& skip) const {
  constexpr size_t kMaxNamed = 5;
  std::string names;
  size_t count = 0;
  for (const std::string& name : unwrapped) {
    if (!MatchesAnyGlob(skip, name) && ++count <= kMaxNamed)
      names += (count == 1 ? "" : ", ") + ShellQuote(name);
  }
  if (count == 0) return std::nullopt;
  if (count > kMaxNamed) names += " and " + std::to_string(count - kMaxNamed) + " more";
  return "CTest runs " + names + " with no recorder, as " + (count == 1 ? "it was" : "they were") +
         " added in a way that flakerec does not know; --skip accepts that";
}

}  // namespace flakerec::ctest
