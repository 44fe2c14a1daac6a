#include "recorder/record/time/timekeeper.h"

#include <sched.h>

#include <algorithm>

#include "recorder/os/proc.h"
#include "recorder/record/time/file_times.h"
#include "recorder/record/time/outside.h"
#include "recorder/record/time/running_time.h"
#include "recorder/record/time/timed_calls.h"

namespace flakerec {
namespace {

// Longer than a call takes that does not wait. A timer that is set for sooner than the kernel's
// next tick costs a virtual machine more than the call.
constexpr Nanoseconds kBriefCall = 10 * kMillisecond;

}  // namespace

bool Timekeeper::IsInKernel(const Task& task) const {
  return task.phase() == Phase::kInCall && !task.is_parked() && !spins_.IsSpinning(task);
}

void Timekeeper::NoteStop(const Stop& stop) {
  if (spins_.NoteStop(stop)) return;
  CountIdleTime();
  idle_since_.reset();
  counted_until_.reset();
  are_connections_at_rest_ = false;
  latest_stop_ = Now();
  const Task* task = session_.Find(stop.thread);
  const Call* call = task != nullptr && task->call ? &*task->call : nullptr;
  if (stop.kind() == Stop::Kind::kDead || stop.kind() == Stop::Kind::kSpawn ||
      (call != nullptr && call->blocks && !call->has_expired && !session_.clock.TakeFiring()))
    watch_.NoteProgress(session_);
}

void Timekeeper::CountIdleTime() {
  if (!counted_until_) return;
  const Nanoseconds now = Now();
  session_.clock.AdvanceTo(session_.clock.now() + now - *std::exchange(counted_until_, now));
}

std::optional<Nanoseconds> Timekeeper::EndDueWaits() {
  std::optional<Nanoseconds> next = Earlier(session_.turns.end_of_delay(), FireTimers(session_));
  for (const auto& [id, task] : session_.tasks) {
    if (!IsInKernel(*task) || !task->call || !task->call->deadline || task->call->has_expired)
      continue;
    if (*task->call->deadline > session_.clock.now()) {
      next = Earlier(next, task->call->deadline);
    } else {
      task->call->has_expired = true;
      task->call->is_seen_asleep = false;
      task->Interrupt();
    }
  }
  return next;
}

Timekeeper::Activity Timekeeper::LookAtThreads() const {
  for (const auto& [id, task] : session_.tasks) {
    if (task->phase() == Phase::kRunning && !spins_.IsSpinning(*task)) return Activity::kRunning;
  }
  // A look at each thread costs more than most calls do, and such a call ends with a report.
  for (const auto& [id, task] : session_.tasks) {
    if (IsInKernel(*task) && task->call && !task->call->blocks && Now() < latest_stop_ + kBriefCall)
      return Activity::kInBriefCall;
  }
  Activity activity = Activity::kAsleep;
  for (const auto& [id, task] : session_.tasks) {
    const bool is_restarting = task->phase() == Phase::kRestarting && !task->is_parked();
    if (!IsInKernel(*task) && !task->is_ending() && !is_restarting) continue;
    if (task->call && task->call->has_expired && !is_restarting) return Activity::kChanging;
    if (task->is_ending() && task->is_parked()) continue;
    const char state = task->scheduler_state();
    // A leader's death is not reported while it has threads. A vfork waits uninterruptibly, and
    // job control leaves a call in a ptrace stop.
    const bool is_settled =
        task->is_ending()
            ? state == 'Z' && task->is_leader() && ReadStatusField(id, "Threads", 10) > 1
            : state == 'S' || (is_restarting && state == 't') ||
                  (state == 'D' && task->call && (task->call->clone.flags & CLONE_VFORK) != 0);
    if (is_settled) continue;
    if (state != 'D' && state != 'S') return Activity::kChanging;
    activity = Activity::kAwaitingDisk;
  }
  for (const auto& [id, task] : session_.tasks) {
    if (activity == Activity::kAsleep && IsInKernel(*task) && !task->HasFallenAsleep())
      return Activity::kChanging;
  }
  const bool has_report = std::ranges::any_of(
      session_.stops.Unhandled(), [&](const Stop& stop) { return !spins_.IsTurnOfSpin(stop); });
  return has_report ? Activity::kChanging : activity;
}

Timekeeper::Finding Timekeeper::Review(std::optional<Nanoseconds>& wake_at) {
  // A thread that goes to sleep sends no report. Nor does one that is detached, or a zombie.
  constexpr Nanoseconds kSoon = 20 * kMicrosecond;
  constexpr Nanoseconds kLongestChange = 2 * kSecond;
  constexpr Nanoseconds kShortestCount = 200 * kMicrosecond;
  TestClock& clock = session_.clock;
  clock.FollowTimers();
  CountIdleTime();
  if (Now() >= next_count_) CountRunningTime(session_);
  const RecordingOptions& options = session_.options;
  if (clock.elapsed() >= options.time_limit.value_or(INT64_MAX) ||
      watch_.TimeIdle(session_) >= options.idle_limit.value_or(INT64_MAX))
    return Finding::kOutOfTime;
  // A lone thread that spins sends no report.
  if (options.time_limit) {
    wake_at = Earlier(
        wake_at, Now() + std::clamp(*options.time_limit - clock.elapsed(), kMillisecond, kSecond));
  }
  const std::optional<Nanoseconds> next = EndDueWaits();
  if (next && *next <= clock.now()) return Finding::kHasSkipped;
  wake_at = Earlier(wake_at, clock.NextFiring());
  spins_.Review(wake_at);
  const Activity activity = LookAtThreads();
  if (activity == Activity::kInBriefCall) {
    wake_at = Earlier(wake_at, latest_stop_ + kBriefCall);
    return Finding::kNothing;
  }
  const Nanoseconds now = Now();
  const bool is_changing = activity == Activity::kChanging && now - latest_stop_ < kLongestChange;
  if (activity == Activity::kRunning || is_changing) {
    if (now >= next_count_) next_count_ = now + kShortestCount;
    if (is_changing) wake_at = Earlier(wake_at, now + std::max(kSoon, (now - latest_stop_) / 4));
    if (next && !is_changing)
      wake_at = Earlier(wake_at, now + std::max(*next - clock.now(), kShortestCount));
    return Finding::kNothing;
  }
  if (!counted_until_) counted_until_ = now;
  if (next) wake_at = Earlier(wake_at, now + std::max(*next - clock.now(), kShortestCount));
  if (activity == Activity::kAsleep) return Idle(next, wake_at);
  wake_at = Earlier(wake_at, now + kMillisecond);
  return Finding::kNothing;
}

void Timekeeper::LookAtConnections(std::optional<Nanoseconds>& wake_at) {
  // A delayed acknowledgement is mostly due in 40 ms.
  constexpr Nanoseconds kBetweenLooks = 15 * kMillisecond;
  if (Now() >= next_look_at_connections_) {
    are_connections_at_rest_ = AreConnectionsAtRest(session_);
    // What has arrived just before the look may have woken a thread, so they get another.
    next_look_at_connections_ = Now() + (are_connections_at_rest_ ? 0 : kBetweenLooks);
  }
  wake_at = Earlier(wake_at, next_look_at_connections_);
}

Timekeeper::Finding Timekeeper::Idle(std::optional<Nanoseconds> next,
                                     std::optional<Nanoseconds>& wake_at) {
  // Before a run is called deadlocked, for what the kernel may still have under way.
  constexpr Nanoseconds kSettling = 20 * kMillisecond;
  constexpr int kTcpRetries =
      12;  // A connection that finds a full backlog tries again after 1 s and 3 s.
  TestClock& clock = session_.clock;
  const Nanoseconds now = Now();
  const Nanoseconds since = idle_since_.value_or(now);
  idle_since_ = since;
  const std::optional<Nanoseconds> delay = LongestOutsideDelay(session_);
  if (!delay || (!next && clock.NextFiring())) return Finding::kNothing;
  const Nanoseconds wait = are_connections_at_rest_ ? 0 : *delay;
  const Nanoseconds quiet_at = clock.HasJustFired()
                                   ? now + kMillisecond
                                   : since + (next ? wait : kSettling + kTcpRetries * wait);
  if (now < quiet_at) {
    wake_at = Earlier(wake_at, quiet_at);
    if (wait != 0 && next.value_or(INT64_MAX) - clock.now() > kMillisecond)
      LookAtConnections(wake_at);
    return Finding::kNothing;
  }
  if (!next && HasDescriptorToOutside(session_)) return Finding::kNothing;
  if (!next) return spins_.has_spinner() ? Finding::kOutOfTime : Finding::kDeadlock;
  const Nanoseconds before = clock.now();
  if (const auto until = AwaitNewFileStamp(session_, since, *next - before)) {
    wake_at = Earlier(wake_at, until);
    return Finding::kNothing;
  }
  // It compares only threads that are in calls.
  if (!spins_.has_spinner() && watch_.RepeatsItself(session_) && !HasDescriptorToOutside(session_))
    return Finding::kDeadlock;
  clock.AdvanceTo(*next);
  counted_until_.reset();
  // A timer holds it back.
  return clock.now() == before ? Finding::kNothing : Finding::kHasSkipped;
}

}  // namespace flakerec
