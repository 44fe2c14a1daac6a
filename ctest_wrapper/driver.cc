#include "ctest_wrapper/driver.h"

#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <string_view>
#include <system_error>

#include "ctest_wrapper/briefing.h"
#include "ctest_wrapper/command_line.h"
#include "ctest_wrapper/default_timeout.h"
#include "ctest_wrapper/notes.h"
#include "ctest_wrapper/own_captures.h"
#include "ctest_wrapper/shadow_tree.h"
#include "recorder/capture/console.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/child_process.h"
#include "recorder/os/hex.h"
#include "recorder/os/proc.h"

namespace flakerec::ctest {
namespace {

std::vector<std::string> CTest(std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), "ctest");
  return arguments;
}

std::string BuildFolder(const CommandLine& line) {
  if (line.test_folder || !line.preset) return AbsolutePath(line.test_folder.value_or("./"));
  // Only CTest can work out a preset's folder.
  constexpr std::string_view kHeading = "Test project ";
  std::vector<std::string> arguments = line.arguments;
  arguments.insert(arguments.begin(), "-N");
  const std::string listing = ReadOutputOf(CTest(arguments));
  const size_t heading = listing.find(kHeading);
  if (heading == std::string::npos) return "";
  const size_t start = heading + kHeading.size();
  return listing.substr(start, listing.find('\n', start) - start);
}

std::string RandomId() {
  std::string bytes(8, '\0');
  if (getrandom(bytes.data(), bytes.size(), 0) < 0) return std::to_string(getpid());
  return HexDigits(bytes);
}

void Conclude(const std::string& out, const std::string& invocation, const Notes::Contents& notes) {
  constexpr size_t kMaxListed = 20;
  for (const std::string& lines : notes.messages) WriteFully(STDERR_FILENO, lines);
  size_t count = 0;
  for (auto& [folder, manifest] : OwnCaptures(out, invocation)) {
    if (const auto passes = notes.passes.find(manifest.test.name); passes != notes.passes.end()) {
      NotePasses(folder, manifest.test.passed_runs = passes->second);
    }
    if (manifest.outcome.kind == OutcomeKind::kPassed || ++count > kMaxListed) continue;
    Say(manifest.test.name + (manifest.test.passed_runs > 0 ? " is flaky: it " : " ") +
        DescribeEnding(manifest) + "; to replay it:");
    WriteFully(STDERR_FILENO, "  " + manifest.replay_command + "\n");
  }
  if (count > kMaxListed) Say("`flakerec list " + ShellQuote(out) + "` has the other captures");
}

int RunUnrecorded(const DriverOptions& options, const std::string& cause) {
  if (options.require) {
    Say("cannot record, and --require is set: " + cause);
    return W_EXITCODE(kExitCannotRecord, 0);
  }
  Say("running the tests unrecorded: " + cause);
  return RunInForeground(CTest(options.ctest_arguments));
}

}  // namespace

int Drive(const DriverOptions& options) {
  const CommandLine line(options.ctest_arguments);
  if (line.obstacle)
    return RunUnrecorded(options, "`ctest " + *line.obstacle + "` is not supported");
  const std::string build_folder = line.runs_no_test ? "" : BuildFolder(line);
  // CTest says best what is wrong with a folder.
  if (build_folder.empty() || !Exists(PathIn(build_folder, "CTestTestfile.cmake"))) {
    return RunInForeground(CTest(line.arguments));
  }

  std::optional<ShadowTree> shadow;
  try {
    shadow.emplace(build_folder, ReadLink("/proc/self/exe"));
  } catch (const std::system_error& error) {
    return RunUnrecorded(options, error.what());
  }
  Briefing briefing = Briefing::TakeFromEnvironment();
  briefing.invocation = RandomId();
  briefing.notes_folder = shadow->notes_folder();
  briefing.default_timeout = DefaultTimeout(line, ".", build_folder);
  briefing.record_options = options.record_options;
  briefing.record_options.push_back("--out=" + options.out);
  briefing.Export();

  const int status = RunInForeground(CTest(line.InShadow(shadow->path(), build_folder)));
  try {
    shadow->HandBack();
  } catch (const std::system_error& error) {
    Say(error.what());
  }
  Conclude(options.out, *briefing.invocation, Notes(shadow->notes_folder()).ReadOnceReleased());
  return status;
}

}  // namespace flakerec::ctest
