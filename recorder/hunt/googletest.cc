#include "recorder/hunt/googletest.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstring>
#include <sstream>

#include "recorder/capture/case_reader.h"
#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/opened_capture.h"
#include "traces_schema/trace_reader.h"

namespace flakerec::hunt {

bool UsesGoogleTest(const std::string& program) {
  constexpr size_t kOverlap = 32;
  const Descriptor file = Descriptor::TryOpen(FindProgram(program), O_RDONLY | O_NONBLOCK);
  std::string part(1 << 20, '\0');
  for (off_t offset = 0;; offset += static_cast<off_t>(part.size() - kOverlap)) {
    const ssize_t size = pread(file.get(), part.data(), part.size(), offset);
    if (size <= 0 || (offset == 0 && !part.starts_with("\177ELF"))) return false;
    // What a case or a `main` needs from its shared library, or a piece of its help.
    for (const std::string_view mark : {"_ZN7testing4TestC2Ev", "_ZN7testing8UnitTest3RunEv",
                                        "libgtest_main.so", "tests written using Google Test"}) {
      if (memmem(part.data(), size, mark.data(), mark.size()) != nullptr) return true;
    }
  }
}

namespace {

std::vector<std::string> ParseCaseList(const std::string& listing) {
  std::vector<std::string> cases;
  std::istringstream lines(listing);
  std::string suite;
  for (std::string line; std::getline(lines, line);) {
    line.resize(std::min(line.size(), line.find("  # ")));
    if (!line.starts_with("  ")) {
      suite = line.ends_with('.') && line.find(' ') == std::string::npos ? line : "";
    } else if (!suite.empty() && (suite + line).find("DISABLED_") == std::string::npos) {
      cases.push_back(suite + line.substr(2));
    }
  }
  return cases;
}

}  // namespace

std::vector<std::string> ListCases(Trials& trials) {
  constexpr Nanoseconds kPatience = 20 * kSecond;
  const std::optional<Result> listed =
      trials.Run({.is_recorded = false, .arguments = {"--gtest_list_tests"}}, Now() + kPatience);
  return listed && listed->wait_status == 0 ? ParseCaseList(listed->output)
                                            : std::vector<std::string>();
}

std::string FilterFor(std::span<const std::string> cases) {
  std::string filter;
  for (const std::string& name : cases) filter += (filter.empty() ? "--gtest_filter=" : ":") + name;
  return filter;
}

std::vector<std::string> CasesBeforeFailure(const Result& failure) {
  CaseReader reader;
  TraceReader trace(OpenedCapture(failure.capture.value()).trace_folder());
  while (const std::optional<Event> event = trace.Next()) reader.Read(*event);
  std::vector<std::string> names;
  for (const CaseLog::Case& run : reader.log().cases()) {
    if (run.result == CaseLog::Result::kFailed || run.result == CaseLog::Result::kRunning) break;
    names.push_back(run.name);
  }
  return names;
}

}  // namespace flakerec::hunt
