#include "recorder/hunt/trials.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <utility>

#include "recorder/capture/opened_capture.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/run_test_command.h"
#include "recorder/hunt/notes_file.h"
#include "recorder/os/stops.h"

namespace flakerec::hunt {
namespace {

// The supervisor of a wrapper that has been killed stops the test, and saves it as a timeout.
void AwaitRecorder(const Descriptor& done) {
  char nothing = 0;
  while (read(done.get(), &nothing, 1) < 0 && errno == EINTR) {
  }
}

std::string LastMessage(const std::string& log_path) {
  constexpr std::string_view kPrefix = "flakerec: ";
  const std::string log = ReadSmallFile(log_path).value_or("");
  const size_t start = log.rfind(kPrefix);
  if (start == std::string::npos) return "";
  return log.substr(start + kPrefix.size(), log.find('\n', start) - start - kPrefix.size());
}

}  // namespace

Trials::Trials(RunOptions options, size_t jobs) : options_(std::move(options)), jobs_(jobs) {
  options_.chaos = options_.require = true;
  options_.keep = Keep::kFailures;
  options_.skip.clear();
  // A run that is let go shows no schedule.
  if (!options_.max_overhead_nanoseconds)
    options_.max_overhead_nanoseconds = RunOptions::kNoOverheadLimit;
}

void Trials::Become(const Running& running) const noexcept {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  // Ctrl-C is for the hunt, and must not look like a failure of the test.
  setpgid(0, 0);
  sigprocmask(SIG_SETMASK, &signals_.old_mask(), nullptr);
  dup2(Descriptor::TryOpen("/dev/null", O_RDONLY).get(), STDIN_FILENO);
  const Descriptor log =
      Descriptor::TryOpen(PathIn(running.folder, "log"), O_WRONLY | O_CREAT, 0600);
  dup2(log.get(), STDOUT_FILENO);
  dup2(log.get(), STDERR_FILENO);
  RunOptions options = options_;
  options.out = running.folder;
  options.seed = running.trial.seed;
  options.plan = running.trial.plan;
  options.on_notes = [&](const ChaosNotes& notes) {
    WriteNotes(PathIn(running.folder, "notes"), notes);
  };
  RunTestCommand(options);
}

void Trials::Start(Trial trial) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowSystemError("cannot create a pipe");
  const Descriptor held_by_run(ends[1]);
  Running running{std::move(trial), PathIn(scratch_.path(), std::to_string(++started_)), 0,
                  Descriptor(ends[0]), Now()};
  CreateFolders(running.folder);
  running.process = fork();
  if (running.process < 0) ThrowSystemError("cannot fork");
  if (running.process == 0) Become(running);
  running_.push_back(std::move(running));
}

// For a hang that is no deadlock, unless the user has set a limit.
Nanoseconds Trials::TimeLimit() const {
  constexpr int kTimesSlower = 20;  // Generous, since a false timeout would end the hunt.
  if (options_.timeout_nanoseconds) return INT64_MAX;
  return slowest_pass_ ? 10 * kSecond + kTimesSlower * *slowest_pass_ : 300 * kSecond;
}

std::optional<Result> Trials::Await(Nanoseconds deadline) {
  while (!interruption_) {
    for (auto running = running_.begin(); running != running_.end(); ++running) {
      int status = 0;
      if (waitpid(running->process, &status, WNOHANG) == running->process) {
        Running ended = std::move(*running);
        running_.erase(running);
        return Conclude(ended, status);
      }
      if (Now() - running->started_at > TimeLimit() && !std::exchange(running->is_stopped, true))
        kill(running->process, SIGKILL);
    }
    const auto signal = AwaitSignal(signals_.signals(), deadline);
    if (!signal) break;
    if (signal->si_signo != SIGCHLD) interruption_ = signal->si_signo;
  }
  return std::nullopt;
}

Result Trials::Conclude(Running& running, int wait_status) {
  if (running.is_stopped) AwaitRecorder(running.done);
  Result result{std::move(running.trial), ReadNotes(PathIn(running.folder, "notes")), {}, {}};
  for (const std::string& name : ListFolder(running.folder)) {
    if (IsCaptureFolder(PathIn(running.folder, name)))
      result.capture = PathIn(running.folder, name);
  }
  if (result.capture) {
    result.manifest = OpenedCapture(*result.capture).manifest();
    return result;
  }
  if (wait_status != 0) {
    const std::string message = LastMessage(PathIn(running.folder, "log"));
    throw std::runtime_error(message.empty() ? "a run " + DescribeWaitStatus(wait_status) +
                                                   " and left no capture"
                                             : message);
  }
  slowest_pass_ = std::max(slowest_pass_.value_or(0), Now() - running.started_at);
  RemoveTree(running.folder.c_str());
  return result;
}

void Trials::Cancel() {
  for (const Running& running : running_) kill(running.process, SIGKILL);
  for (const Running& running : std::exchange(running_, {})) {
    int status = 0;
    waitpid(running.process, &status, 0);
    // One that had ended may have left a recorder behind, to serve a daemon.
    if (WIFSIGNALED(status)) AwaitRecorder(running.done);
    RemoveTree(running.folder.c_str());
  }
}

}  // namespace flakerec::hunt
