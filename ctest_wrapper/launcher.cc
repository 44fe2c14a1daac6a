#include "ctest_wrapper/launcher.h"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <memory>
#include <utility>

#include "ctest_wrapper/default_timeout.h"
#include "ctest_wrapper/notes.h"
#include "ctest_wrapper/own_captures.h"
#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/run_test_command.h"
#include "recorder/capture/runner.h"
#include "recorder/os/folders.h"
#include "recorder/os/proc.h"

namespace flakerec::ctest {
namespace {

std::optional<Nanoseconds> TimeLimitOf(const Briefing& briefing) {
  if (briefing.timeout) return briefing.timeout;
  if (!briefing.build_folder) return briefing.default_timeout;
  // With no driver, our parent is the user's own `ctest`.
  return DefaultTimeout(CommandLine(ReadCommandLine(ThreadId{getppid()})),
                        EnvironmentValue("PWD").value_or("."), *briefing.build_folder);
}

class CTestReferee final : public Referee {
 public:
  CTestReferee(const RunOptions& options, const Briefing& briefing)
      : briefing_(briefing),
        rules_(briefing.rules),
        name_(AsInManifest(IdentifyTest(options).name)),
        out_(OutputFolder(options)),
        time_limit_(TimeLimitOf(briefing)) {
    if (briefing.notes_folder) notes_.emplace(*briefing.notes_folder).Hold();
  }

  Ruling Judge(int exit_code, const std::function<Output()>& read_output) override {
    read_output_ = read_output;
    return rules_.Judge(exit_code, [&] { return output().text; });
  }

  int FailingStatus(int wait_status) const override {
    const bool might_pass = rules_.will_fail || rules_.ReadsOutput() ||
                            WEXITSTATUS(wait_status) == rules_.skip_return_code;
    return WIFEXITED(wait_status) && might_pass ? W_EXITCODE(0, SIGKILL) : wait_status;
  }

  // CTest looks for its expressions in our lines too.
  bool MayPrint(const std::string& lines,
                const std::optional<Manifest::Outcome>& outcome) override {
    const bool exited = outcome && outcome->exit_code && outcome->kind != OutcomeKind::kTimeout;
    const bool always_fails = outcome && !exited;
    const bool harmless =
        briefing_.invocation &&
        (!rules_.ReadsOutput() || (exited && output().whole &&
                                   rules_.SeesNoDifference(output().text, output().text + lines)));
    // CTest shows a passing test's output to nobody, and the driver lists the captures itself.
    if (notes_ && (!outcome || outcome->kind == OutcomeKind::kPassed)) notes_->AddMessage(lines);
    return always_fails || harmless;
  }

  std::optional<Nanoseconds> TimeLimit() const override { return time_limit_; }

  // These are the values that TIMEOUT_SIGNAL_NAME may have. CTest signals a test for nothing else.
  bool MeansTimeout(int signal, pid_t sender) const override {
    return sender == ctest_ && (signal == SIGINT || signal == SIGQUIT || signal == SIGTERM ||
                                signal == SIGUSR1 || signal == SIGUSR2);
  }

  void Describe(Manifest::Test& test) const override {
    test.runner = "ctest";
    test.invocation = briefing_.invocation;
  }

  void NoteEnding(const Manifest::Outcome& outcome) override {
    if (outcome.kind == OutcomeKind::kPassed) NotePass();
    if (notes_) notes_->Release();
  }

 private:
  const Output& output() {
    if (!output_) output_ = read_output_();
    return *output_;
  }

  void NotePass() const {
    if (notes_) return notes_->AddPass(name_);
    if (!briefing_.invocation) return;
    // With no driver to count, a pass marks the failed attempts before it.
    for (const auto& [folder, manifest] :
         OwnCaptures(out_, *briefing_.invocation, SafeFileName(name_) + "-")) {
      if (manifest.test.name == name_) NotePasses(folder, manifest.test.passed_runs + 1);
    }
  }

  const Briefing& briefing_;
  const Rules& rules_;
  pid_t ctest_ = getppid();
  std::string name_;
  std::string out_;
  std::optional<Nanoseconds> time_limit_;
  std::optional<Notes> notes_;
  std::function<Output()> read_output_;
  std::optional<Output> output_;
};

}  // namespace

void Launch(RunOptions options, const Briefing& briefing) {
  std::vector<std::string>& command = options.command;
  if (briefing.is_discovery) {
    options.drop_env.clear();
    ExecTestCommand(options, InheritedSignals::TakeOver());
  }
  if (briefing.name) options.name = briefing.name;
  if (const auto found = briefing.programs.find(command.front());
      found != briefing.programs.end()) {
    command.front() = found->second;
  }
  if (!options.name && std::ranges::count(command, "--gtest_list_tests") != 0) options.skip = {"*"};
  // Each test has a working directory of its own, and their captures belong together.
  if (briefing.build_folder && !options.out.value_or("").starts_with('/')) {
    options.out = PathIn(*briefing.build_folder, options.out.value_or(kDefaultOutputFolder));
  }
  options.referee = std::make_shared<CTestReferee>(options, briefing);
  RunTestCommand(std::move(options));
}

}  // namespace flakerec::ctest
