#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "recorder/capture/run_options.h"
#include "recorder/os/clock.h"
#include "traces_schema/event.h"
#include "traces_schema/manifest.h"

// What a capture needs so that it can be debugged by line, once the build is gone.
namespace flakerec {

// The programs that a trace ran and the files that it mapped, by their real paths.
class ProgramList {
 public:
  void Read(const Event& event);

  // The test's own program first.
  std::vector<std::string> Files() const;
  // The one that was built to be tested, and not a shell, an interpreter or a tool that started it.
  std::optional<std::string> OwnProgram() const;

 private:
  struct Run {
    std::string path;
    bool has_succeeded = false;
  };

  std::vector<Run> runs_;
  std::map<ThreadId, size_t> running_;
  std::optional<ThreadId> first_process_;
  std::set<std::string> mapped_;
};

// Until when debug files may be packed, for a test that ran for `duration` and has just ended.
Nanoseconds PackingDeadline(const RunOptions& options, OutcomeKind outcome, Nanoseconds duration);

// Adds the debug files to the saved trace, and updates the manifest's size and warnings.
void PackDebugFiles(const ProgramList& programs, const std::string& trace_folder,
                    Nanoseconds deadline, uint64_t max_bytes, Manifest& manifest);

// The flags to build with, if the test's own program has no debug information.
std::optional<std::string> AdviseOnDebugInfo(const ProgramList& programs,
                                             const Manifest::Test& test);

}  // namespace flakerec
