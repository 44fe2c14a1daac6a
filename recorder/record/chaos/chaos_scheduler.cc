#include "recorder/record/chaos/chaos_scheduler.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/chaos/blocked_threads.h"
#include "recorder/record/chaos/choices.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/chaos/remainder.h"
#include "recorder/record/chaos/store_buffer.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/schedule/plain_scheduler.h"
#include "recorder/record/schedule/slicing_scheduler.h"
#include "recorder/record/schedule/wait_history.h"
#include "recorder/record/schedule/waits.h"
#include "recorder/record/time/timed_calls.h"
#include "recorder/record/time/timeouts.h"

namespace flakerec {
namespace {

using syscalls::Topic;

// Of a traced call or a breakpoint. It is fixed, for a rerun to spend the same.
constexpr Nanoseconds kCostOfStop = 100 * kMicrosecond;

struct ChaosSlice {
  Nanoseconds started_at = 0;
  Nanoseconds cpu_time_at_start = 0;
  bool resumes_from_breakpoint = false;
  bool was_put_off = false;
  int times_put_off = 0;
};

class ChaosScheduler final : public SlicingScheduler {
 public:
  ChaosScheduler(RecordSession& session, ChaosPolicy& policy)
      : SlicingScheduler(session), policy_(policy) {
#define FLAKEREC_ADD(factory) perturbations_.push_back(factory(session, policy));
    FLAKEREC_PERTURBATIONS(FLAKEREC_ADD)
#undef FLAKEREC_ADD
    std::erase(perturbations_, nullptr);
    // A stall or a date is aimed at one of the first readings of the clock.
    constexpr int kTracedClockReads = 256;
    if (may_stall_ || policy.variations().SeedOf(VariationKind::kDate)) {
      session.overrides.is_active = true;
      session.clock_reads_to_trace = kTracedClockReads;
    }
    // Probes do the work of some instructions unseen, which a count of branches could not follow.
    session.options.clock = Clock::kState;
  }

  void OnSpawn(Task& parent, Task& child, uint64_t clone_flags) override {
    SlicingScheduler::OnSpawn(parent, child, clone_flags);
    policy_.NoteBirth(child.id(), parent.id(),
                      child.group() == parent.group() && (clone_flags & CLONE_VFORK) == 0);
    for (const auto& each : perturbations_) each->OnSpawn(parent, child, clone_flags);
    if (child.group() != parent.group()) ArriveAtBirth(child);
  }

  void OnExit(Task& task, Address cleared_word) override {
    policy_.NoteExit(task.id());
    for (const auto& each : perturbations_) each->OnExit(task);
    if (!task.group()) return;
    NoteWakeUp(*task.group(), cleared_word);
    NoteOrder(task, cleared_word);
  }

  void OnQueued(Task& task) override { policy_.NoteWaking(task.id(), now()); }

  void BeforePicking() override {
    for (const auto& group : session_.turns.contended()) {
      if (group->holders.empty()) CollectWoken(session_, *group);
    }
  }

  Choice Pick(Group& group) override {
    const std::vector<ThreadId> waiting(group.waiting.begin(), group.waiting.end());
    const auto [thread, wait_until] = policy_.Choose(waiting, now());
    if (thread) std::erase(group.waiting, *thread);
    return {thread, wait_until};
  }

  void OnTurn(Task& task, bool continues_slice) override {
    if (continues_slice) return;
    task.state<ChaosSlice>().cpu_time_at_start = CpuTimeOf(task.process->id);
    task.state<ChaosSlice>().started_at = Now();
  }

  void OnResume(Task& task, bool takes_signal) override {
    policy_.Depart(task.id(), now());
    for (const auto& each : perturbations_) {
      if (!takes_signal) each->OnResume(task);
    }
    SlicingScheduler::OnResume(task, takes_signal);
    if (std::exchange(task.state<ChaosSlice>().resumes_from_breakpoint, false)) RenewSlice(task);
  }

  void OnSpinning(Task& task) override { policy_.NoteSpinning(task.id()); }

  void OnYield(Task& task) override {
    SlicingScheduler::OnYield(task);
    NoteIfSliceIsOver(task);
  }

  void OnNativeRun(Task& task) override {
    for (const auto& each : perturbations_) each->OnNativeRun(task);
    SlicingScheduler::OnNativeRun(task);
  }

  // A thread has decided to wait, and what it waits for may come before it does.
  bool PutsOffCall(Task& task, const Call& call) override {
    // A thread that never got to sleep on a lock would never be handed it by one that polls.
    constexpr int kMostTimes = 32;
    // Every traced call comes here, even one that the recorder answers.
    if (!Turns::IsAlone(task)) spent_ += kCostOfStop;
    int& times = task.state<ChaosSlice>().times_put_off;
    if (std::exchange(task.state<ChaosSlice>().was_put_off, false) || !call.blocks ||
        !MayMissWakeUp(task, call) || times == kMostTimes)
      return false;
    RecordBufferedCalls(session_, task);
    const bool gives_way =
        GivesWayAt(task, {SiteName{~call.number}, Sharing::kLikely}, NextEvent());
    if (!gives_way) policy_.Depart(task.id(), now());
    times += gives_way ? 1 : 0;
    return task.state<ChaosSlice>().was_put_off = gives_way;
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    for (const auto& each : perturbations_) each->OnCallExit(task, call, result);
  }

  std::optional<Next> OnCallEntry(Task& task, Call& call) override {
    Group& group = *task.group();
    if (ReadsClock(call)) {
      session_.clock_reads_to_trace = std::max(session_.clock_reads_to_trace - 1, 0);
    } else if (call.behavior->topic != Topic::kMemory) {
      NoteWakeUp(group, FutexWokenBy(call));
    }
    if (const auto futex = FutexWokenBy(call)) NoteOrder(task, *futex);
    for (const auto& each : perturbations_) each->OnCallEntry(task, call);
    if (call.blocks && (group.deadline || group.slice_over))
      group.remainder = {task.id(), Now(), group.slice_over ? Now() : group.deadline.value()};
    if (call.blocks) NoteSleep(task, call);
    if (call.number != SYS_exit_group) return std::nullopt;

    // This step comes before its call, as the other threads do not survive that.
    CollectWoken(session_, group);
    Step step{SiteName{SYS_exit_group}, Sharing::kPossible};
    step.ends_process = true;
    if (Turns::HasRival(task) && GivesWayAt(task, step, session_.journal.latest_event()))
      return Action::kRequeue;
    return std::nullopt;
  }

  std::optional<Next> OnFault(Task& task, const siginfo_t& fault) override {
    for (const auto& each : perturbations_) {
      const std::optional<Next> next = each->OnFault(task, fault);
      if (!next) continue;
      // A survey has a budget of its own.
      if (policy_.plan().probed_sites) spent_ += kCostOfStop;
      if (next->action == Action::kKeepRunning) RenewSlice(task);
      task.state<ChaosSlice>().resumes_from_breakpoint = next->action == Action::kStartRunning;
      return next;
    }
    return std::nullopt;
  }

  void UncoverCode(Task& task) override {
    for (const auto& each : perturbations_) each->UncoverCode(task);
  }

  void ConfigureBuffer(const Task& task, preload::Settings& settings) const override {
    // The policy must see a process sleep if it is to delay another meanwhile.
    settings.alone = Turns::IsAlone(task) && session_.process_count == 1;
    settings.has_outside_rival = !settings.alone;
    settings.defers = true;
    settings.traces_wakes = KeepsWokenWaiting(task);
  }

  // The policy chooses which waiter wakes, and must know when one has.
  bool MayBuffer(uint64_t syscall) const override { return syscall != SYS_futex; }
  bool is_repeatable() const override { return true; }
  int short_slices() const override { return policy_.parameters().short_slices; }

  std::unique_ptr<Scheduler> Successor() override {
    if (!HasSpentAllowance() || !IsAtRest()) return nullptr;
    for (const auto& [id, task] : session_.tasks) {
      if (!task->space || task->is_ending()) continue;
      UncoverCode(*task);
      policy_.Depart(id, now());
    }
    session_.clock_reads_to_trace = 0;
    policy_.NoteAllowanceSpent();
    return MakePlainScheduler(session_,
                              MakeRemainder(session_, policy_, std::move(perturbations_)));
  }

  bool IsDeadlocked(std::optional<Nanoseconds>& wake_at) override {
    const bool is_deadlocked = deadlock_watch_.IsDeadlocked(session_);
    wake_at = Earlier(wake_at, deadlock_watch_.next_look());
    return is_deadlocked;
  }

 private:
  Nanoseconds now() const { return session_.clock.now(); }

  // Another thread's, or a signal whose handler has run just before the wait.
  bool MayMissWakeUp(const Task& task, const Call& call) const {
    if (IsWaitOrYield(call) && !Turns::IsAlone(task)) return true;
    return AwaitsEvents(call) && (session_.tasks.size() > 1 || may_stall_) &&
           task.process->actions->HasAsynchronousHandler();
  }

  bool HasSpentAllowance() const {
    constexpr int kForScript = 4;  // It must get as far as the run that it is of.
    const ChaosPlan& plan = policy_.plan();
    // In real time, no other scheduler would see a deadlock.
    return plan.allowance && session_.clock.is_virtual() &&
           spent_ > *plan.allowance * (plan.script ? kForScript : 1);
  }

  // No thread can be on its way to a probe, and nothing that chaos has begun is left to finish.
  bool IsAtRest() const {
    return !policy_.DelaysAny(now()) && std::ranges::none_of(session_.tasks, [](const auto& entry) {
      const Task& task = *entry.second;
      return task.phase() == Phase::kRunning || (task.space && AreStoresHidden(task));
    });
  }

  // An event loop often has its timeout in a timer.
  void NoteSleep(const Task& task, const Call& call) {
    std::optional<ChaosThread::Sleep> sleep = SleepOf(session_, task, call);
    const std::optional<Nanoseconds> expiry =
        AwaitsEvents(call) ? FireTimers(session_) : std::nullopt;
    if (expiry && (!sleep || *expiry < sleep->until)) sleep = {*expiry, true};
    if (sleep) policy_.NoteSleep(task.id(), *sleep, session_.journal.latest_event(), now());
  }

  // glibc waits for a mutex with another operation than for all else.
  void NoteOrder(const Task& waker, Address futex) {
    for (const auto& [id, other] : waker.group()->members) {
      if (other->call && FutexWaitedOn(*other->call) == futex &&
          (other->call->arguments[1] & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET)
        policy_.shared_sites().NoteOrder(waker.id(), id);
    }
  }

  bool IgnoresYield(const Task& task) override {
    return policy_.parameters().ignores_yields && policy_.Draw(task.id(), 2) == 0;
  }

  // The time that a breakpoint takes is not the thread's.
  static void RenewSlice(Task& task) {
    if (task.has_turn() && task.group()->holders.size() == 1) Turns::Renew(task);
  }

  // The policy then says who runs next, and may choose the same thread.
  void NoteIfSliceIsOver(Task& task) {
    if (!task.has_turn() || !Turns::MustYield(task)) return;
    Turns::Renew(task);
    auto& slice = task.state<ChaosSlice>();
    const Nanoseconds cpu_time = CpuTimeOf(task.process->id);
    const Nanoseconds used = cpu_time - slice.cpu_time_at_start;
    // A slice that went to the recorder or to a busy machine would not end there in a rerun.
    constexpr Nanoseconds kEnough = 500 * kMicrosecond;
    if (used < std::min(kEnough, (Now() - slice.started_at) / 4)) return;
    slice.cpu_time_at_start = cpu_time;
    slice.started_at = Now();
    spent_ += used;
    constexpr Nanoseconds kLeast = 50 * kMicrosecond;  // Or patience would last for ever.
    policy_.NoteSliceEnd(task.id(), std::max(used, kLeast));
    for (const auto& each : perturbations_) each->OnSliceEnd(task);
  }

  bool GivesWayAfter(Task& task, const EndedCall& call, bool /*hands_over*/) override {
    // The policy could favour for ever a thread that frees a lock only to take it again.
    if (call.woken && slices().SeeksFreeLock(task.id(), 0, Now())) OnSpinning(task);
    if (session_.tasks.size() == 1 && !may_stall_) return false;
    // No other thread can tell when these are made. Most are buffered, and a seed's effect must not
    // depend on which.
    if (call.topic == Topic::kMemory || call.number == SYS_rt_sigprocmask ||
        call.number == SYS_rt_sigaction || call.number == SYS_set_robust_list)
      return false;
    Step step{SiteName{call.number},
              call.topic == Topic::kThreads ? Sharing::kPrivate : Sharing::kPossible};
    step.is_milestone = IsSpawning(call.number);
    step.reads_clock = call.has_read_clock;
    NoteIfSliceIsOver(task);
    return GivesWayAt(task, step, session_.journal.latest_event());
  }

  // A new process may do all that matters before its first traced call.
  void ArriveAtBirth(const Task& child) {
    policy_.Arrive(child.id(), {SiteName{~uint64_t{SYS_fork}}, Sharing::kPossible}, now());
    policy_.NoteEvent(child.id(), NextEvent());
    if (policy_.IsDelayed(child.id(), now())) policy_.NoteSwitch(child.id(), now());
  }

  EventNumber NextEvent() const { return EventNumber{Raw(session_.journal.latest_event()) + 1}; }

  // At a syscall, whose event shows the thread there.
  bool GivesWayAt(Task& task, const Step& step, EventNumber event) {
    policy_.Arrive(task.id(), step, now());
    policy_.NoteEvent(task.id(), event);
    if (!MustGiveWay(session_, policy_, task)) return false;
    policy_.NoteSwitch(task.id(), now());
    return true;
  }

  ChaosPolicy& policy_;
  bool may_stall_ = policy_.variations().SeedOf(VariationKind::kStalls).has_value();
  std::vector<std::unique_ptr<Perturbation>> perturbations_;
  DeadlockWatch deadlock_watch_;
  Nanoseconds spent_ = 0;  // Of the plan's allowance.
};

}  // namespace

std::unique_ptr<Scheduler> MakeChaosScheduler(RecordSession& session, ChaosPolicy& policy) {
  return std::make_unique<ChaosScheduler>(session, policy);
}

}  // namespace flakerec
