#include "ctest_wrapper/folder_check.h"

#include <unistd.h>

#include "ctest_wrapper/cmake_syntax.h"
#include "ctest_wrapper/command_line.h"
#include "ctest_wrapper/test_listing.h"
#include "recorder/capture/console.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "traces_schema/plain_file.h"

namespace flakerec::ctest {
namespace {

// The PATH may lead to another version, but a loader or an emulator hides the one that runs.
std::string CTestProgram(ThreadId process) {
  const std::string path = ReadLink(ProcPath(process, "exe"));
  return path.substr(FolderOf(path).size()).starts_with("ctest") ? path : "ctest";
}

}  // namespace

int CheckFolder(const RunOptions& options, const std::string& configuration) {
  const ThreadId parent{getppid()};
  // This also keeps the listing below from starting another check.
  if (CommandLine(ReadCommandLine(parent)).runs_no_test) return 0;

  // In the build tree, a second CTest would overwrite the log that our parent has open.
  const TemporaryFolder folder;
  ReplaceFile(PathIn(folder.path(), "CTestTestfile.cmake"),
              "subdirs(" + CMakeLiteral(ReadLink("/proc/self/cwd")) + ")\n");
  CommandLine line({"--test-dir", folder.path()});
  if (!configuration.empty()) line = line.With({"-C", configuration});
  const TestListing listing = TestListing::Ask(CTestProgram(parent), line);

  const std::optional<std::string> problem =
      listing.is_known ? listing.DescribeUnwrapped(options.skip) : kNoListing;
  if (!problem) return 0;
  Say((options.require ? "cannot record, and --require is set: " : "warning: ") + *problem);
  return options.require ? kExitCannotRecord : 0;
}

}  // namespace flakerec::ctest
