#include "ctest_wrapper/driver.h"

#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <system_error>
#include <utility>

#include "ctest_wrapper/command_line.h"
#include "ctest_wrapper/default_timeout.h"
#include "ctest_wrapper/launcher_config.h"
#include "ctest_wrapper/notes.h"
#include "ctest_wrapper/own_captures.h"
#include "ctest_wrapper/shadow_tree.h"
#include "ctest_wrapper/test_listing.h"
#include "recorder/capture/console.h"
#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/secrets.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/child_process.h"
#include "recorder/os/hex.h"
#include "recorder/os/proc.h"

namespace flakerec::ctest {
namespace {

constexpr const char* kCTest = "ctest";

bool HasTestFile(const std::string& folder) {
  return !folder.empty() && (Exists(PathIn(folder, "CTestTestfile.cmake")) ||
                             Exists(PathIn(folder, "DartTestfile.txt")));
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

int Refuse(const std::string& cause) {
  Say("cannot record, and --require is set: " + cause);
  return W_EXITCODE(kExitCannotRecord, 0);
}

void DropVariables(const RunOptions& options) {
  if (options.drop_secrets) DropSecrets();
  std::vector<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry)
    names.emplace_back(*entry, strcspn(*entry, "="));
  for (const std::string& name : names) {
    if (MatchesAnyGlob(options.drop_env, name)) unsetenv(name.c_str());
  }
}

int RunUnrecorded(const DriverOptions& options, const std::string& cause) {
  if (options.recording.require) return Refuse(cause);
  Say("running the tests unrecorded: " + cause);
  const std::string program = FindProgram(kCTest);  // While PATH is still there.
  // With no launcher to take them from each test, CTest itself goes without them.
  DropVariables(options.recording);
  return RunInForeground(CommandLine(options.ctest_arguments).Command(program));
}

// Returns the run's id.
std::string BriefLaunchers(const DriverOptions& options, const ShadowTree& shadow,
                           const std::string& build_folder) {
  std::vector<std::string> no_arguments;
  LauncherConfig config = LauncherConfig::Take(no_arguments);
  config.invocation = RandomId();
  config.notes_folder = shadow.notes_folder();
  config.default_timeout = DefaultTimeout(CommandLine(options.ctest_arguments), ".", build_folder);
  config.record_options = options.record_options;
  config.record_options.push_back("--out=" + OutputFolder(options.recording));
  config.Export();
  return *config.invocation;
}

int RunRecorded(const DriverOptions& options, const std::string& build_folder) {
  std::optional<ShadowTree> shadow;
  try {
    shadow.emplace(build_folder, ReadLink("/proc/self/exe"));
  } catch (const std::system_error& error) {
    return RunUnrecorded(options, error.what());
  }
  const CommandLine line = CommandLine(options.ctest_arguments).InFolder(shadow->path());
  const std::string invocation = BriefLaunchers(options, *shadow, build_folder);
  const TestListing listing = TestListing::Ask(kCTest, line);
  const std::optional<std::string> escape = listing.DescribeUnwrapped(options.recording.skip);
  if (escape && options.recording.require) return Refuse(*escape);

  const int status = RunInForeground(line.Command(kCTest));
  try {
    shadow->HandBack();
  } catch (const std::system_error& error) {
    Say(error.what());
  }
  const Notes::Contents notes = Notes(shadow->notes_folder()).ReadOnceReleased();
  if (escape) Say("warning: " + *escape);
  // Otherwise the error that kept CTest from listing the tests has kept it from running them.
  if (!listing.is_known && (status == 0 || notes.has_launched)) {
    if (status == 0 && options.recording.require) return Refuse(kNoListing);
    Say("warning: " + std::string(kNoListing));
  }
  Conclude(OutputFolder(options.recording), invocation, notes);
  return status;
}

}  // namespace

bool PassesArgumentsToTests() {
  std::pair version(0, 0);
  const std::string text = ReadOutputOf({kCTest, "--version"});
  return sscanf(text.c_str(), "%*s version %d.%d", &version.first, &version.second) != 2 ||
         version >= std::pair(4, 4);
}

int Drive(const DriverOptions& options) {
  const CommandLine line(options.ctest_arguments);
  if (line.obstacle)
    return RunUnrecorded(options, "`ctest " + *line.obstacle + "` is not supported");
  if (line.runs_no_test) return RunInForeground(line.Command(kCTest));
  const std::string named_folder = AbsolutePath(line.test_folder.value_or("./"));
  if (!line.preset && HasTestFile(named_folder)) return RunRecorded(options, named_folder);

  // Only CTest can work out the folder of a preset, or one that a file of settings names.
  TestListing listing;
  try {
    listing = TestListing::Ask(kCTest, line);
  } catch (const std::system_error& error) {
    if (FindProgram(kCTest) == kCTest) throw;
    return RunUnrecorded(options, error.what());
  }
  if (HasTestFile(listing.build_folder)) return RunRecorded(options, listing.build_folder);
  if (!listing.unwrapped.empty()) return RunUnrecorded(options, "the build tree was not found");
  // CTest says best what is wrong with a folder.
  return RunInForeground(line.Command(kCTest));
}

}  // namespace flakerec::ctest
