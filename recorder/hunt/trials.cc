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

// For a hang that is no deadlock, unless the user has set a limit.
constexpr Nanoseconds kFirstLimit = 300 * kSecond;

Nanoseconds LimitAfter(Nanoseconds slowest_pass) {
  constexpr int kTimesSlower = 20;  // Generous, since a false timeout would end the hunt.
  return 10 * kSecond + kTimesSlower * slowest_pass;
}

// An unrecorded test has no supervisor to end its children.
void Kill(pid_t process, const Trial& trial) {
  if (trial.mode == Trial::Mode::kUnrecorded) kill(-process, SIGKILL);
  kill(process, SIGKILL);
}

std::string LastMessage(const std::string& log) {
  constexpr std::string_view kPrefix = "flakerec: ";

  const size_t start = log.rfind(kPrefix);
  if (start == std::string::npos) return "";
  return log.substr(start + kPrefix.size(), log.find('\n', start) - start - kPrefix.size());
}

}  // namespace

Trials::Trials(RunOptions options, size_t jobs) : options_(std::move(options)), jobs_(jobs) {
  options_.require = true;
  options_.vary.reset();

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
  const Trial& trial = running.trial;
  options.seed = trial.seed;
  options.plan = trial.plan;
  options.chaos = trial.mode == Trial::Mode::kChaos;
  options.keep = trial.is_always_kept ? Keep::kAlways : Keep::kFailures;
  options.command.insert(options.command.end(), trial.arguments.begin(), trial.arguments.end());
  if (trial.mode == Trial::Mode::kUnrecorded) options.skip = {"*"};
  if (!options.timeout_nanoseconds) {
    if (trial.usual_time)
      options.time_limit = LimitAfter(*trial.usual_time) + 2 * trial.plan.longest_stall;
    if (!trial.usual_time) options.idle_limit = kFirstLimit;
  }
  options.on_notes = [&](const ChaosNotes& notes) {
    WriteNotes(PathIn(running.folder, "notes"), notes);
  };
  RunTestCommand(options);
}

void Trials::Start(Trial trial) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowSystemError("cannot create a pipe");
  const Descriptor held_by_run(ends[1]);
  Running running{std::move(trial),
                  PathIn(scratch_.path(), std::to_string(++started_)),
                  0,
                  Descriptor(ends[0]),
                  Now(),
                  has_virtual_time()};
  CreateFolders(running.folder);
  running.process = fork();
  if (running.process < 0) ThrowSystemError("cannot fork");
  if (running.process == 0) Become(running);
  running_.push_back(std::move(running));
}

std::optional<Result> Trials::Run(Trial trial, Nanoseconds deadline) {
  Start(std::move(trial));
  std::optional<Result> result = Await(deadline);
  Cancel();
  return result;
}

// Under virtual time, the test's own clock tells a hang, however busy the machine is.
Nanoseconds Trials::RealTimeLimit(const Trial& trial) const {
  if (options_.timeout_nanoseconds) return INT64_MAX;
  if (!trial.usual_real_time) return kFirstLimit;
  return LimitAfter(*trial.usual_real_time) + (has_virtual_time() ? kFirstLimit : 0);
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
      if (Now() - running->started_at > RealTimeLimit(running->trial) &&
          !std::exchange(running->is_stopped, true))
        Kill(running->process, running->trial);
    }
    const auto signal = AwaitSignal(signals_.signals(), std::min(deadline, Now() + kSecond));
    if (!signal && Now() >= deadline) break;
    if (signal && signal->si_signo != SIGCHLD) interruption_ = signal->si_signo;
  }
  return std::nullopt;
}

Result Trials::Conclude(Running& running, int wait_status) {
  if (running.is_stopped) AwaitRecorder(running.done);
  Result result{std::move(running.trial), ReadNotes(PathIn(running.folder, "notes")),
                Now() - running.started_at, wait_status};
  for (const std::string& name : ListFolder(running.folder)) {
    if (IsCaptureFolder(PathIn(running.folder, name)))
      result.capture = PathIn(running.folder, name);
  }
  const bool is_recorded = result.trial.mode != Trial::Mode::kUnrecorded;
  if (wait_status != 0 || !is_recorded)
    result.output = ReadSmallFile(PathIn(running.folder, "log")).value_or("");
  if (wait_status != 0 && is_recorded && !result.capture) {
    const std::string message = LastMessage(result.output);
    throw std::runtime_error(message.empty() ? "a run " + DescribeWaitStatus(wait_status) +
                                                   " and left no capture"
                                             : message);
  }
  // A thread that has been let go sees the machine's time, and the others do not.
  const bool has_two_times = running.has_virtual_time && result.notes.summary.has_let_go;
  if (has_two_times) options_.has_virtual_time = false;
  result.is_void = has_two_times || !result.notes.unfit_kinds.empty();
  if (result.is_void) result.capture.reset();
  if (result.capture) {
    result.manifest = OpenedCapture(*result.capture).manifest();
  } else {
    RemoveTree(running.folder.c_str());
  }
  return result;
}

void Trials::Cancel() {
  for (const Running& running : running_) Kill(running.process, running.trial);
  for (const Running& running : std::exchange(running_, {})) {
    int status = 0;
    waitpid(running.process, &status, 0);
    // One that had ended may have left a recorder behind, to serve a daemon.
    if (WIFSIGNALED(status)) AwaitRecorder(running.done);
    RemoveTree(running.folder.c_str());
  }
}

}  // namespace flakerec::hunt
