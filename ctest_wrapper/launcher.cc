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

std::optional<Nanoseconds> TimeLimitOf(const LauncherConfig& config) {
  if (config.timeout) return config.timeout;
  if (!config.build_folder) return config.default_timeout;
  // With no driver, our parent is the user's own `ctest`.
  return DefaultTimeout(CommandLine(ReadCommandLine(ThreadId{getppid()})),
                        EnvironmentValue("PWD").value_or("."), *config.build_folder);
}

class CTestVerdictPolicy final : public VerdictPolicy {
 public:
  CTestVerdictPolicy(const RunOptions& options, const LauncherConfig& config)
      : config_(config),
        rules_(config.rules),
        name_(AsInManifest(IdentifyTest(options).name)),
        out_(OutputFolder(options)),
        time_limit_(TimeLimitOf(config)) {
    if (config.notes_folder) notes_.emplace(*config.notes_folder).Hold();
  }

  Decision Judge(int exit_code, const std::function<Output()>& read_output) override {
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
        config_.invocation &&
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
    test.invocation = config_.invocation;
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
    if (!config_.invocation) return;
    // With no driver to count, a pass marks the failed attempts before it.
    for (const auto& [folder, manifest] :
         OwnCaptures(out_, *config_.invocation, SafeFileName(name_) + "-")) {
      if (manifest.test.name == name_) NotePasses(folder, manifest.test.passed_runs + 1);
    }
  }

  const LauncherConfig& config_;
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

void Launch(RunOptions options, const LauncherConfig& config) {
  std::vector<std::string>& command = options.command;
  if (config.is_discovery) {
    options.drop_env.clear();
    ExecTestCommand(options, InheritedSignals::TakeOver());
  }
  if (config.name) options.name = config.name;
  if (const auto found = config.programs.find(command.front()); found != config.programs.end()) {
    command.front() = found->second;
  }
  if (!options.name && std::ranges::count(command, "--gtest_list_tests") != 0) options.skip = {"*"};
  // Each test has a working directory of its own, and their captures belong together.
  if (config.build_folder && !options.out.value_or("").starts_with('/')) {
    options.out = PathIn(*config.build_folder, options.out.value_or(kDefaultOutputFolder));
  }
  options.verdict_policy = std::make_shared<CTestVerdictPolicy>(options, config);
  RunTestCommand(std::move(options));
}

}  // namespace flakerec::ctest
