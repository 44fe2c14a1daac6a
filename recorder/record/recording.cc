#include "recorder/record/recording.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/ptrace.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <set>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/os/process_tree.h"
#include "recorder/record/chaos/chaos_scheduler.h"
#include "recorder/record/chaos/start_conditions.h"
#include "recorder/record/detach/detach.h"
#include "recorder/record/detach/overhead.h"
#include "recorder/record/fork/forking.h"
#include "recorder/record/fork/set_up.h"
#include "recorder/record/lifecycle/launch.h"
#include "recorder/record/memory/outside_sharing.h"
#include "recorder/record/patch/generated_code.h"
#include "recorder/record/patch/mapped_code.h"
#include "recorder/record/schedule/plain_scheduler.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/thread_driver.h"
#include "recorder/record/time/timed_calls.h"
#include "recorder/record/time/timekeeper.h"

namespace flakerec {

// The outer half of the recording loop: it takes reports from the kernel, hands out turns and keeps
// the deadlines, and passes each of those to ThreadDriver.
class Recorder {
 public:
  Recorder(const RecordingOptions& options, TraceSink& sink, const std::function<void()>& exec_test)
      : chaos_policy_(options.chaos ? std::make_unique<ChaosPolicy>(options.seed, *options.chaos)
                                    : nullptr),
        session_(options, sink,
                 [this](RecordSession& session) {
                   if (session.options.stops_after_set_up)
                     return MakeSetUpScheduler(session, *chaos_policy_);
                   return chaos_policy_ ? MakeChaosScheduler(session, *chaos_policy_)
                                        : MakePlainScheduler(session);
                 }),
        test_process_(Launch(session_, [&] {
          if (chaos_policy_) SetStartConditions(chaos_policy_->variations());
          exec_test();
        })) {
    TraceTimedCalls(session_);
    BeginTest();
    driver_.Adopt(*session_.Find(test_process_));
    // Events of a megabyte come and go. Fresh pages for each would keep its thread waiting.
    constexpr int kReusedBytes = 16 << 20;
    mallopt(M_MMAP_THRESHOLD, kReusedBytes);
    mallopt(M_TRIM_THRESHOLD, 2 * kReusedBytes);
  }

  const RecordSession& session() const { return session_; }
  const ChaosPolicy* chaos_policy() const { return chaos_policy_.get(); }
  ThreadId test_process() const { return test_process_; }
  bool has_let_go() const { return !session_.detached.empty() || session_.lets_all_go; }

  ThreadId ForkTest() { return ForkTask(session_, *session_.Find(test_process_)); }

  void ContinueWith(ThreadId copy, const RecordingOptions& options) {
    session_.options = options;
    // The test has not read it yet.
    session_.clock = TestClock(session_.clock.is_virtual());
    auto policy = std::make_unique<ChaosPolicy>(options.seed, options.chaos.value());
    session_.scheduler = MakeChaosScheduler(session_, *policy);
    chaos_policy_ = std::move(policy);
    session_.turns.policy() = SchedulingPolicy(options.seed, session_.scheduler->short_slices());
    AdoptFork(session_, *session_.Find(std::exchange(test_process_, copy)), copy);
    is_fork_ = true;
    BeginTest();
  }

  RunResult Run(std::optional<Nanoseconds> deadline) {
    while (!test_status_) {
      if (const auto signal = Step(session_.options.wake_signals, deadline)) {
        return {RunResult::Kind::kSignal, 0, *signal};
      }
      if (session_.options.stops_after_set_up && HasEndedSetUp(session_)) {
        const bool may_fork = PrepareToFork(session_, *session_.Find(test_process_));
        return {may_fork ? RunResult::Kind::kSetUpEnded : RunResult::Kind::kUnforkable, 0, {}};
      }
      // Only its parent would hear of the end of a process that is not traced.
      if (is_fork_ && has_let_go()) return {RunResult::Kind::kUnforkable, 0, {}};
      if (is_deadlocked_) return {RunResult::Kind::kDeadlock, 0, {}};
      if (!test_status_ && (is_out_of_time_ || (deadline && Now() >= *deadline)))
        return {RunResult::Kind::kDeadline, 0, {}};
    }
    RecordLateOutput();
    session_.shared_core.Release();
    session_.journal.End({event::EndReason::kTestEnded, *test_status_});
    SaveSiteCache(session_);
    return {RunResult::Kind::kTestEnded, *test_status_, {}};
  }

  void StopTest() {
    session_.stopping = true;
    session_.shared_core.Release();
    const Nanoseconds deadline = Now() + kPatience;
    while (InterruptRunningThreads() && Now() < deadline) Step({}, Now() + kMillisecond);
    for (const auto& [id, task] : session_.tasks) {
      if (task->space) CheckAllGeneratedCode(session_, *task);
    }
    session_.journal.End({event::EndReason::kTestStopped, 0});
    KillAll();
  }

  void ServeStragglers() {
    overhead_.reset();
    session_.options.time_limit = session_.options.idle_limit = std::nullopt;
    if (session_.uses_dispatch) session_.lets_all_go = true;
    while (HasStragglers()) Step({}, Now() + kSecond);
  }

  // The death of a leader is never reported if a thread that we have let go takes over its id.
  bool HasStragglers() const {
    return std::ranges::any_of(
               session_.tasks,
               [](const auto& entry) { return entry.second->phase() != Phase::kExited; }) ||
           IsApprovingCalls(session_);
  }

 private:
  // For threads to stop or die. One may be stuck in the kernel.
  static constexpr Nanoseconds kPatience = 2 * kSecond;

  void BeginTest() {
    if (chaos_policy_) NoteStartConditions(chaos_policy_->variations());
    if (session_.clock.is_virtual()) timekeeper_.emplace(session_);
    // A thread that is let go would find itself in another time.
    if (session_.options.max_overhead && !timekeeper_)
      overhead_.emplace(*session_.options.max_overhead);
  }

  // Handles one report, or waits for one. Returns a signal that has come instead.
  std::optional<siginfo_t> Step(sigset_t wake_signals, std::optional<Nanoseconds> deadline) {
    constexpr int kStopsPerSignalCheck = 256;  // The check is a syscall, and this is milliseconds.
    const auto stop = session_.stops.Poll();
    if (stop) {
      if (stop->thread == test_process_ && stop->kind() == Stop::Kind::kDead && !test_status_) {
        test_status_ = stop->status;
      }
      if (timekeeper_) timekeeper_->NoteStop(*stop);
      driver_.OnStop(*stop);
    }
    bool progressed = stop.has_value();
    if (!session_.stopping) {
      for (const auto& group : session_.turns.Overdue(Now())) driver_.OnSliceOver(*group);
      if (auto successor = session_.scheduler->Successor())
        session_.scheduler = std::move(successor);
      while (Task* task = session_.turns.GrantNext()) {
        driver_.OnTurn(*task);
        progressed = true;
      }
      ReviewOverhead();
      if (session_.uses_dispatch && session_.journal.stop_reason() && !timekeeper_)
        session_.lets_all_go = true;
      const size_t awaited = session_.detach_requests.size() + session_.tasks.size();
      if (PlanDetaching(session_)) {
        driver_.DrivePosted();
        deadline = Earlier(deadline, FinishDetaching(session_));
      }
      progressed |= session_.detach_requests.size() + session_.tasks.size() != awaited;
      deadline = Earlier(deadline, session_.turns.NextDeadline());
      deadline = Earlier(deadline, ReviewHeldSignals(session_));
      progressed |= ReviewTime(deadline);
    }
    ReviewSharedCore();
    deadline = Earlier(deadline, session_.shared_core.deadline());
    // SIGCHLD has a low number, and would always be taken ahead of the others.
    if (progressed)
      return ++busy_steps_ % kStopsPerSignalCheck == 0 ? AwaitSignal(wake_signals, 0)
                                                       : std::nullopt;
    session_.journal.Flush();
    is_deadlocked_ =
        !session_.stopping && !test_status_ && session_.scheduler->IsDeadlocked(deadline);
    if (is_deadlocked_) return std::nullopt;
    if (overhead_) overhead_->NoteSleep(session_);
    const auto signal = session_.stops.Await(wake_signals, deadline);
    if (overhead_) overhead_->NoteWaking(session_);
    return signal;
  }

  // Returns whether there is more to do at once.
  bool ReviewTime(std::optional<Nanoseconds>& deadline) {
    if (!timekeeper_) {
      deadline = Earlier(deadline, session_.turns.end_of_delay());
      return false;
    }
    using Finding = Timekeeper::Finding;
    const Finding finding = timekeeper_->Review(deadline);
    if (test_status_) return finding == Finding::kHasSkipped;
    is_deadlocked_ = finding == Finding::kDeadlock;
    is_out_of_time_ = finding == Finding::kOutOfTime;
    return finding != Finding::kNothing;
  }

  // Most processes that outlive a test are on their way out too. A pass does not wait for them.
  void RecordLateOutput() {
    const bool is_kept = test_status_ != 0 || session_.options.is_always_kept;
    const Nanoseconds deadline = Now() + (is_kept ? 500 * kMillisecond : 0);
    while (session_.journal.active() && MayStillPrint(session_) && Now() < deadline)
      Step({}, deadline);
    if (!MayStillPrint(session_)) return;
    session_.journal.Warn(
        "a process has outlived the test with its stdout or stderr open, and whatever it prints "
        "from then on is not in the trace");
    session_.journal.MarkIncomplete();
  }

  void ReviewOverhead() {
    if (!overhead_ || !overhead_->is_over_limit() || !session_.journal.started()) return;
    std::array<char, 32> seconds{};
    std::snprintf(seconds.data(), seconds.size(), "%.1f",
                  static_cast<double>(overhead_->added()) / kSecond);
    session_.journal.Abandon("it had added about " + std::string(seconds.data()) +
                             " s to the test, which is all that --max-overhead allows");
    overhead_.reset();
    session_.lets_all_go = true;
  }

  // Begins, renews or ends the sharing of a core with the test.
  void ReviewSharedCore() {
    constexpr size_t kMostThreads = 64;  // Each takes a syscall to move.
    if (!session_.shared_core.Review(session_.stops.count()) || session_.process_count != 1 ||
        session_.tasks.size() > kMostThreads || session_.stopping || !session_.journal.active()) {
      return;
    }
    std::vector<ThreadId> threads;
    for (const auto& [id, task] : session_.tasks) {
      // A call that is under way may have had the affinity put right for it.
      const bool may_see =
          task->call && (task->call->behavior->topic == syscalls::Topic::kThreads ||
                         task->call->behavior->topic == syscalls::Topic::kDescriptors);
      if (may_see || !task->space || task->process->status_descriptor) return;
      threads.insert(task->is_leader() ? threads.begin() : threads.end(), id);
    }
    if (!threads.empty()) session_.shared_core.Share(threads);
  }

  bool InterruptRunningThreads() {
    bool any = false;
    for (const auto& [id, task] : session_.tasks) {
      if (task->phase() != Phase::kRunning || !task->space) continue;
      task->Interrupt();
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
    for (const auto& [process, start_time] : session_.detached) {
      if (StartTime(process) == start_time) detached.insert(process);
    }
    KillWithDescendants(std::move(detached));
    std::erase_if(session_.tasks,
                  [](const auto& entry) { return entry.second->detach == Detach::kDone; });
    for (const auto& [id, task] : session_.tasks) finish(id);
    for (const Stop& stop : session_.unclaimed) {
      if (stop.kind() != Stop::Kind::kDead) finish(stop.thread);
    }
    const Nanoseconds deadline = Now() + kPatience;
    while (!session_.tasks.empty() && Now() < deadline) {
      const auto stop = session_.stops.Poll();
      if (!stop) {
        session_.stops.Await({}, deadline);
      } else if (stop->kind() != Stop::Kind::kDead) {
        finish(stop->thread);
      } else if (Task* task = session_.Find(stop->thread)) {
        session_.turns.Leave(*task);
        session_.tasks.erase(stop->thread);
      }
    }
    session_.tasks.clear();
  }

  std::unique_ptr<ChaosPolicy> chaos_policy_;  // Null without --chaos.
  RecordSession session_;
  ThreadDriver driver_{session_};
  ThreadId test_process_;
  std::optional<int> test_status_;
  uint64_t busy_steps_ = 0;
  bool is_fork_ = false;
  bool is_deadlocked_ = false;
  bool is_out_of_time_ = false;
  std::optional<Timekeeper> timekeeper_;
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
  return flakerec::FindOutsideSharing(recorder_->session());
}

ThreadId Recording::ForkTest() { return recorder_->ForkTest(); }

void Recording::ContinueWith(ThreadId copy, const RecordingOptions& options) {
  recorder_->ContinueWith(copy, options);
}

ThreadId Recording::test_process() const { return recorder_->test_process(); }

bool Recording::IsRecordedProcess(ThreadId process) const {
  const RecordSession& session = recorder_->session();
  return process == test_process() || session.parents.contains(process) ||
         (!session.detached.empty() && DescendsFrom(process, test_process()));
}

const ChaosPolicy* Recording::chaos_policy() const { return recorder_->chaos_policy(); }

Nanoseconds Recording::test_time() const { return recorder_->session().clock.elapsed(); }
bool Recording::has_let_go() const { return recorder_->has_let_go(); }

Nanoseconds Recording::test_now() const { return recorder_->session().clock.now(); }
uint64_t Recording::stop_count() const { return recorder_->session().stops.count(); }

bool Recording::started() const { return recorder_->session().journal.started(); }

const std::optional<std::string>& Recording::stop_reason() const {
  return recorder_->session().journal.stop_reason();
}

bool Recording::complete() const { return recorder_->session().journal.complete(); }

const std::vector<std::string>& Recording::warnings() const {
  return recorder_->session().journal.warnings();
}

}  // namespace flakerec
