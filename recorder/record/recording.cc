#include "recorder/record/recording.h"

#include <malloc.h>
#include <sys/ptrace.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <set>

#include "recorder/os/proc.h"
#include "recorder/os/process_tree.h"
#include "recorder/record/detach.h"
#include "recorder/record/directing.h"
#include "recorder/record/generated_code.h"
#include "recorder/record/launch.h"
#include "recorder/record/lingering.h"
#include "recorder/record/output.h"
#include "recorder/record/outside_sharing.h"
#include "recorder/record/overhead.h"
#include "recorder/record/running.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/stop_handling.h"
#include "recorder/record/threads.h"
#include "recorder/record/tree.h"
#include "recorder/record/waits.h"

namespace flakerec {

// The recording loop: takes reports from the kernel, hands out turns, and keeps the deadlines.
class Recorder {
 public:
  Recorder(const RecordingOptions& options, TraceSink& sink, const std::function<void()>& exec_test)
      : tree_(options, sink), test_process_(Launch(tree_, exec_test)) {
    // Events of a megabyte come and go. Fresh pages for each would keep its thread waiting.
    constexpr int kReusedBytes = 16 << 20;
    mallopt(M_MMAP_THRESHOLD, kReusedBytes);
    mallopt(M_TRIM_THRESHOLD, 2 * kReusedBytes);
    if (options.max_overhead) overhead_.emplace(*options.max_overhead);
  }

  const Tree& tree() const { return tree_; }
  ThreadId test_process() const { return test_process_; }

  RunResult Run(std::optional<Nanoseconds> deadline) {
    while (!test_status_) {
      if (const auto signal = Step(tree_.options.wake_signals, deadline)) {
        return {RunResult::Kind::kSignal, 0, *signal};
      }
      if (is_deadlocked_) return {RunResult::Kind::kDeadlock, 0, {}};
      if (!test_status_ && deadline && Now() >= *deadline)
        return {RunResult::Kind::kDeadline, 0, {}};
    }
    RecordLateOutput();
    tree_.shared_core.Release();
    tree_.journal.End({event::EndReason::kTestEnded, *test_status_});
    tree_.site_cache.Save();
    return {RunResult::Kind::kTestEnded, *test_status_, {}};
  }

  void StopTest() {
    tree_.stopping = true;
    tree_.shared_core.Release();
    const Nanoseconds deadline = Now() + kPatience;
    while (InterruptRunningThreads() && Now() < deadline) Step({}, Now() + kMillisecond);
    for (const auto& [id, task] : tree_.tasks) {
      if (task->space) CheckAllGeneratedCode(tree_, *task);
    }
    tree_.journal.End({event::EndReason::kTestStopped, 0});
    KillAll();
  }

  void ServeStragglers() {
    overhead_.reset();
    if (tree_.uses_dispatch) LetAllGo(tree_);
    while (HasStragglers()) Step({}, Now() + kSecond);
  }

  // The death of a leader is never reported if a thread that we have let go takes over its id.
  bool HasStragglers() const {
    return std::ranges::any_of(
               tree_.tasks,
               [](const auto& entry) { return entry.second->phase != Task::Phase::kExited; }) ||
           std::ranges::any_of(tree_.approvers, &CallApprover::is_needed);
  }

 private:
  // For threads to stop or die. One may be stuck in the kernel.
  static constexpr Nanoseconds kPatience = 2 * kSecond;

  // Handles one report, or waits for one. Returns a signal that has come instead.
  std::optional<siginfo_t> Step(sigset_t wake_signals, std::optional<Nanoseconds> deadline) {
    constexpr int kStopsPerSignalCheck = 256;
    const auto stop = tree_.stops.Poll();
    if (stop) {
      if (stop->thread == test_process_ && stop->kind() == Stop::Kind::kDead && !test_status_) {
        test_status_ = stop->status;
      }
      HandleStop(tree_, *stop);
    }
    bool progressed = stop.has_value();
    if (!tree_.stopping) {
      for (const auto& group : tree_.turns.Overdue(Now())) Hurry(tree_, *group);
      deadline = Earlier(deadline, ReviewLingering(tree_));
      while (Task* task = GrantNext()) {
        TakeTurn(tree_, *task);
        progressed = true;
      }
      ReviewOverhead();
      if (tree_.uses_dispatch && tree_.journal.stop_reason()) LetAllGo(tree_);
      const size_t awaited = tree_.detach_requests.size() + tree_.tasks.size();
      deadline = Earlier(deadline, ReviewDetaching(tree_));
      progressed |= tree_.detach_requests.size() + tree_.tasks.size() != awaited;
      deadline = Earlier(deadline, tree_.turns.NextDeadline());
      deadline = Earlier(deadline, ReviewHeldSignals(tree_));
    }
    ReviewSharedCore(tree_);
    deadline = Earlier(deadline, tree_.shared_core.deadline());
    // SIGCHLD has a low number, and would always be taken ahead of the others.
    if (progressed)
      return ++busy_steps_ % kStopsPerSignalCheck == 0 ? AwaitSignal(wake_signals, 0)
                                                       : std::nullopt;
    tree_.journal.Flush();
    if (tree_.director && !tree_.stopping && !test_status_) {
      is_deadlocked_ = deadlock_watch_.IsDeadlocked(tree_);
      if (is_deadlocked_) return std::nullopt;
      deadline = Earlier(deadline, deadlock_watch_.next_look());
    }
    if (overhead_) overhead_->NoteSleep(tree_);
    const auto signal = tree_.stops.Await(wake_signals, deadline);
    if (overhead_) overhead_->NoteWaking(tree_);
    return signal;
  }

  // Most processes that outlive a test are on their way out too. A pass does not wait for them.
  void RecordLateOutput() {
    const bool is_kept = test_status_ != 0 || tree_.options.is_always_kept;
    const Nanoseconds deadline = Now() + (is_kept ? 500 * kMillisecond : 0);
    while (tree_.journal.active() && MayStillPrint(tree_) && Now() < deadline) Step({}, deadline);
    if (!MayStillPrint(tree_)) return;
    tree_.journal.Warn(
        "a process has outlived the test with its stdout or stderr open, and whatever it prints "
        "from then on is not in the trace");
    tree_.journal.MarkIncomplete();
  }

  void ReviewOverhead() {
    if (!overhead_ || !overhead_->is_over_limit() || !tree_.journal.started()) return;
    std::array<char, 32> seconds{};
    std::snprintf(seconds.data(), seconds.size(), "%.1f",
                  static_cast<double>(overhead_->added()) / kSecond);
    tree_.journal.Abandon("it had added about " + std::string(seconds.data()) +
                          " s to the test, which is all that --max-overhead allows");
    overhead_.reset();
    LetAllGo(tree_);
  }

  Task* GrantNext() {
    if (tree_.director) {
      for (const auto& group : tree_.turns.contended()) {
        if (group->holders.empty()) CollectWoken(tree_, *group);
      }
    }
    return tree_.turns.GrantNext();
  }

  bool InterruptRunningThreads() {
    bool any = false;
    for (const auto& [id, task] : tree_.tasks) {
      if (task->phase != Task::Phase::kRunning || !task->space) continue;
      Interrupt(*task);
      any = true;
    }
    return any;
  }

  void KillAll() {
    // A thread that is about to exit has already stopped for the last time.
    auto finish = [](ThreadId thread) {
      kill(Raw(thread), SIGKILL);
      ptrace(PTRACE_CONT, Raw(thread), 0, 0);
    };
    std::set<ThreadId> detached;
    for (const auto& [process, start_time] : tree_.detached) {
      if (StartTime(process) == start_time) detached.insert(process);
    }
    KillWithDescendants(std::move(detached));
    std::erase_if(tree_.tasks,
                  [](const auto& entry) { return entry.second->detach == Task::Detach::kDone; });
    for (const auto& [id, task] : tree_.tasks) finish(id);
    for (const Stop& stop : tree_.unclaimed) {
      if (stop.kind() != Stop::Kind::kDead) finish(stop.thread);
    }
    const Nanoseconds deadline = Now() + kPatience;
    while (!tree_.tasks.empty() && Now() < deadline) {
      const auto stop = tree_.stops.Poll();
      if (!stop) {
        tree_.stops.Await({}, deadline);
      } else if (stop->kind() != Stop::Kind::kDead) {
        finish(stop->thread);
      } else if (Task* task = tree_.Find(stop->thread)) {
        tree_.turns.Leave(*task);
        tree_.tasks.erase(stop->thread);
      }
    }
    tree_.tasks.clear();
  }

  Tree tree_;
  ThreadId test_process_;
  std::optional<int> test_status_;
  uint64_t busy_steps_ = 0;
  DeadlockWatch deadlock_watch_;
  bool is_deadlocked_ = false;
  std::optional<OverheadMeter> overhead_;
};

Recording::Recording(const RecordingOptions& options, TraceSink& sink,
                     const std::function<void()>& exec_test)
    : recorder_(std::make_unique<Recorder>(options, sink, exec_test)) {}

Recording::~Recording() = default;

RunResult Recording::Run(std::optional<int64_t> deadline_nanoseconds) {
  return recorder_->Run(deadline_nanoseconds);
}

void Recording::StopTest() { recorder_->StopTest(); }

bool Recording::HasStragglers() const { return recorder_->HasStragglers(); }

void Recording::ServeStragglers() { recorder_->ServeStragglers(); }

std::vector<std::string> Recording::FindOutsideSharing() const {
  return flakerec::FindOutsideSharing(recorder_->tree());
}

ThreadId Recording::test_process() const { return recorder_->test_process(); }

bool Recording::IsRecordedProcess(ThreadId process) const {
  const Tree& tree = recorder_->tree();
  return process == test_process() || tree.parents.contains(process) ||
         (!tree.detached.empty() && DescendsFrom(process, test_process()));
}

const ChaosPolicy* Recording::chaos_policy() const { return recorder_->tree().director.get(); }

uint64_t Recording::stop_count() const { return recorder_->tree().stops.count(); }

bool Recording::started() const { return recorder_->tree().journal.started(); }

const std::optional<std::string>& Recording::stop_reason() const {
  return recorder_->tree().journal.stop_reason();
}

bool Recording::complete() const { return recorder_->tree().journal.complete(); }

const std::vector<std::string>& Recording::warnings() const {
  return recorder_->tree().journal.warnings();
}

}  // namespace flakerec
