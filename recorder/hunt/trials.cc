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
#include "recorder/hunt/run_files.h"
#include "recorder/os/stops.h"

namespace flakerec::hunt {
namespace {

std::optional<std::string> CaptureIn(const std::string& folder) {
  for (const std::string& name : ListFolder(folder)) {
    if (IsCaptureFolder(PathIn(folder, name))) return PathIn(folder, name);
  }
  return std::nullopt;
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

std::unique_ptr<Runner> Trials::StartRunner(const Trial& trial, const std::string& folder) {
  const auto server =
      std::ranges::find_if(idle_servers_, [&](const auto& each) { return each->Suits(trial); });
  if (server != idle_servers_.end()) {
    std::unique_ptr<Runner> runner = std::move(*server);
    idle_servers_.erase(server);
    runner->Start(trial, folder);
    return runner;
  }
  // Each holds a whole test in memory.
  if (trial.batch && !idle_servers_.empty()) idle_servers_.pop_front();
  return std::make_unique<Runner>(options_, trial, folder, signals_.old_mask());
}

void Trials::Start(Trial trial) {
  if (!may_fork_) trial.batch.reset();
  const std::string folder = PathIn(scratch_.path(), std::to_string(++started_));
  const Nanoseconds now = Now();
  CreateFolders(folder);
  std::unique_ptr<Runner> runner = StartRunner(trial, folder);
  running_.push_back({std::move(trial), folder, std::move(runner), now, has_virtual_time()});
}

std::optional<Result> Trials::Run(Trial trial, Nanoseconds deadline) {
  Start(std::move(trial));
  std::optional<Result> result = Await(deadline);
  Cancel();
  return result;
}

// Under virtual time, the test's own clock tells a hang, however busy the machine is.
Nanoseconds Trials::RealTimeLimit(const Trial& trial) const {
  if (const auto timeout = options_.timeout_nanoseconds)
    return has_virtual_time() ? LimitAfter(std::min(*timeout, INT64_MAX / 64)) + kFirstLimit
                              : INT64_MAX;
  if (!trial.usual_real_time) return kFirstLimit;
  return LimitAfter(*trial.usual_real_time) + (has_virtual_time() ? kFirstLimit : 0);
}

std::optional<Result> Trials::TakeEnded() {
  for (auto running = running_.begin(); running != running_.end(); ++running) {
    std::optional<Runner::Ending> ending = running->runner->Poll();
    const Nanoseconds time = Now() - running->started_at;
    if (!ending && time > running->trial.put_aside_after.value_or(INT64_MAX)) {
      Result result = PutAside(std::move(*running));
      running_.erase(running);
      return result;
    }
    if (!ending && time > RealTimeLimit(running->trial)) {
      running->runner->Stop();
      ending.emplace();
      if (!running->trial.batch || CaptureIn(running->folder)) ending->wait_status = SIGKILL;
    }
    if (!ending) continue;
    Running ended = std::move(*running);
    running_.erase(running);
    if (ending->wait_status) return Conclude(ended, *ending->wait_status);
    may_fork_ = false;
    ended.runner.reset();
    RemoveTree(ended.folder.c_str());
    Start(std::move(ended.trial));
    return TakeEnded();
  }
  return std::nullopt;
}

std::optional<Result> Trials::Await(Nanoseconds deadline) {
  while (!interruption_) {
    if (std::optional<Result> result = TakeEnded()) return result;
    const auto signal = AwaitSignal(signals_.signals(), std::min(deadline, Now() + kSecond));
    if (!signal && Now() >= deadline) break;
    if (signal && signal->si_signo != SIGCHLD) interruption_ = signal->si_signo;
  }
  return std::nullopt;
}

Result Trials::PutAside(Running running) {
  running.runner->Stop();
  RemoveTree(running.folder.c_str());
  return {.trial = std::move(running.trial),
          .real_time = Now() - running.started_at,
          .is_void = true,
          .is_put_aside = true};
}

Result Trials::Conclude(Running& running, int wait_status) {
  Result result{std::move(running.trial), ReadNotes(running.folder), Now() - running.started_at,
                wait_status};
  result.capture = CaptureIn(running.folder);
  const bool is_recorded = result.trial.is_recorded;
  if (wait_status != 0 || !is_recorded) result.output = running.runner->ReadOutput();
  if (result.trial.batch) idle_servers_.push_back(std::move(running.runner));
  // A fork that was let go would have to be killed, and might leave its files behind.
  may_fork_ &= !result.notes.summary.has_let_go;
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
  for (const Running& running : std::exchange(running_, {})) {
    running.runner->Stop();
    RemoveTree(running.folder.c_str());
  }
}

}  // namespace flakerec::hunt
