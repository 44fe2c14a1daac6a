#include "recorder/record/time/spin_watch.h"

#include <sys/resource.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>

#include "recorder/record/position/buffering.h"
#include "recorder/record/position/idle_loops.h"

namespace flakerec {
namespace {

// Its CPU time alone could end the loop, by a timer or a limit.
bool MayBeEndedByCpuTime(const RecordSession& session, const Task& task) {
  rlimit limit{};
  return !session.overrides.traces_cpu_clocks || !task.process->timers.empty() ||
         prlimit(Raw(task.process->id), RLIMIT_CPU, nullptr, &limit) != 0 ||
         limit.rlim_cur != RLIM_INFINITY;
}

bool IsRecordersOwnStop(const Stop& stop) {
  using enum Stop::Kind;
  if (stop.kind() != kSignal)
    return stop.kind() == kSyscall || stop.kind() == kSeccomp || stop.kind() == kInterrupt;
  return stop.signal() == SIGSYS || stop.signal() == SIGTRAP || stop.signal() == SIGILL;
}

}  // namespace

void TraceCpuTimeReadings(RecordSession& session) {
  session.overrides.traces_cpu_clocks = true;
  session.TraceCalls({SYS_getrusage});
}

void NoteCpuTimeReading(RecordSession& session, const Call& call) {
  if (call.number != SYS_getrusage && call.number != SYS_times &&
      (call.number != SYS_clock_gettime || ReadsClock(call)))
    return;
  session.overrides.traces_cpu_clocks = false;
  session.overrides.traced_calls.Remove(SYS_getrusage);
}

bool SpinWatch::IsTurnOfSpin(const Stop& stop) const {
  return is_spinning_ && stop.thread == runner_ && IsRecordersOwnStop(stop);
}

bool SpinWatch::NoteStop(const Stop& stop) {
  Task* task = session_.Find(stop.thread);
  const bool is_at_yield = task != nullptr && task->IsIn(SYS_sched_yield);
  if (task == nullptr || stop.thread != runner_ || !IsRecordersOwnStop(stop) ||
      (task->call && !is_at_yield)) {
    Reset();
  } else if (look_ && is_at_yield) {
    NoteYield(*task, *look_);
  } else if (look_ && stop.kind() != Stop::Kind::kInterrupt && stop.signal() != SIGTRAP) {
    ++look_->calls;
  }
  return is_spinning_;
}

// The first turn compares the registers, and the second the memory too.
void SpinWatch::NoteYield(Task& task, Look& look) {
  const Registers& registers = task.call.value().entry;
  if (look.registers && (look.registers != registers || look.calls != 1)) return EndLook(false);
  const auto changes = [&](PageHashes& hashes) {
    return hashes.Update(task.id(), task.memory(), task.space->PrivateRanges());
  };
  if (look.memory) return EndLook(changes(*look.memory) == MemoryDigest());
  if (look.registers) changes(look.memory.emplace());
  look.registers = registers;
  look.calls = 0;
  look.yielded_at = Now();
  // So that no other call, and no timestamp, goes unseen.
  SetNextCallTraced(task, true);
}

void SpinWatch::EndLook(bool is_spinning) {
  // So that looks at a thread which computes take a small part of its time.
  constexpr int kTimePerLook = 10;
  const Nanoseconds cost = Now() - std::exchange(look_, std::nullopt).value().started_at;
  if (Task* task = session_.Find(runner_.value())) SetIdleLoopCheckDue(*task, false);
  is_spinning_ = is_spinning;
  gap_ = is_spinning ? kFirstGap : std::max(std::min(2 * gap_, kSecond), kTimePerLook * cost);
  alone_since_ = Now();
}

void SpinWatch::Reset() {
  if (look_) EndLook(false);
  is_spinning_ = false;
  alone_since_ = Now();
}

void SpinWatch::Review(std::optional<Nanoseconds>& wake_at) {
  // For the thread to come to a call.
  constexpr Nanoseconds kPatience = kMillisecond;
  for (const auto& [id, task] : session_.tasks) {
    if (task->phase() != Phase::kRunning || id == runner_) continue;
    Reset();
    runner_ = id;
  }
  Task* task = runner_ ? session_.Find(*runner_) : nullptr;
  if (task == nullptr || !task->space || !task->group() || Turns::HasRival(*task)) return Reset();
  if (is_spinning_ || task->phase() != Phase::kRunning) return;
  if (!look_) {
    if (Now() < alone_since_ + gap_) {
      wake_at = Earlier(wake_at, alone_since_ + gap_);
      return;
    }
    look_ = Look{};
    if (!session_.journal.active() || MayBeEndedByCpuTime(session_, *task)) return EndLook(false);
    ForgetIdleLoop(*task);
    SetIdleLoopCheckDue(*task, true);
    if (task->space->has_buffer) RequestStopAtNextCall(*task);
  } else if (look_->registers) {
    if (Now() >= look_->yielded_at + kFirstGap) return EndLook(false);
  } else if (look_->has_interrupted && !task->interrupted_at()) {
    const std::optional<IdleLoop>& loop = IdleLoopOf(*task);
    // The count would show that time has been skipped.
    return EndLook(loop && loop->counters.empty());
  } else if (Now() >= look_->started_at + kPatience &&
             !std::exchange(look_->has_interrupted, true)) {
    task->Interrupt();
  }
  wake_at = Earlier(wake_at, Now() + kPatience);
}

}  // namespace flakerec
