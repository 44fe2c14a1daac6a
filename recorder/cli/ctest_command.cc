#include "recorder/cli/ctest_command.h"

#include <sys/wait.h>

#include <algorithm>

#include "ctest_wrapper/driver.h"
#include "ctest_wrapper/folder_check.h"
#include "ctest_wrapper/launcher.h"
#include "recorder/capture/signal_state.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/standard_output.h"

namespace flakerec {
namespace {

constexpr const char* kHelp = R"(Usage: flakerec ctest [OPTIONS] [--] CTEST_ARGUMENTS...

Runs the real ctest on a configured build tree, with every test recorded, and
ends as it does. Each test that CTest fails leaves a capture.

Examples:
  flakerec ctest --test-dir build -j8 --output-on-failure
  flakerec ctest --chaos -- -R Queue --repeat until-fail:100
  flakerec ctest --test-dir build -- --an-argument-for-each-test  (CMake 4.4)

Options; --timeout is left to CTest, and so is --help after `--`:
)";

RunOptions ParseOptions(std::vector<std::string> options, const std::vector<std::string>& rest) {
  options.insert(options.begin(), "flakerec");
  options.insert(options.end(), rest.begin(), rest.end());
  RecordArguments arguments = ParseRecordArguments(std::move(options));
  if (arguments.request != RecordArguments::Request::kRun) throw UsageError("no command to record");
  return std::move(arguments.options);
}

}  // namespace

int CTestCommand(const std::vector<std::string>& words) {
  ctest::DriverOptions driver;
  const auto end = std::ranges::find(words, "--");
  for (auto word = words.begin(); word != end;) {
    if (*word == "--help" || *word == "-h") {
      Print(kHelp + RecordOptionsHelp());
      return kExitSuccess;
    }
    const auto length =
        static_cast<ptrdiff_t>(word->starts_with("--timeout") ? 0 : RecordOptionLength(*word));
    if (length > end - word) throw UsageError(*word + " needs a value");
    std::vector<std::string>& list = length == 0 ? driver.ctest_arguments : driver.record_options;
    const auto next = word + std::max<ptrdiff_t>(length, 1);
    list.insert(list.end(), word, next);
    word = next;
  }
  if (end != words.end()) {
    // After one of CTest's arguments, `--` is CTest's too, if it has a meaning there.
    const bool is_ctests = !driver.ctest_arguments.empty() && ctest::PassesArgumentsToTests();
    driver.ctest_arguments.insert(driver.ctest_arguments.end(), end + (is_ctests ? 0 : 1),
                                  words.end());
  }

  driver.recording = ParseOptions(driver.record_options, {"ctest"});
  const int status = ctest::Drive(driver);
  if (WIFSIGNALED(status)) DieOfSignal(WTERMSIG(status));
  return WEXITSTATUS(status);
}

void CTestLauncherCommand(std::vector<std::string> words) {
  const ctest::LauncherConfig config = ctest::LauncherConfig::Take(words);
  ctest::Launch(ParseOptions(config.record_options, words), config);
}

int CTestCheckCommand(const std::vector<std::string>& words) {
  return ctest::CheckFolder(ParseOptions({}, {"ctest"}), words.empty() ? "" : words.front());
}

}  // namespace flakerec
