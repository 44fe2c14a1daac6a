#include "recorder/record/thread_driver.h"

#include <sys/ptrace.h>

#include <algorithm>
#include <csignal>
#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "recorder/record/detach/departure_order.h"
#include "recorder/record/detach/detach.h"
#include "recorder/record/intercept/clock_traps.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/lender_stops.h"
#include "recorder/record/lifecycle/exec.h"
#include "recorder/record/lifecycle/exit.h"
#include "recorder/record/position/branch_clock.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/schedule/lending.h"
#include "recorder/record/signals/delivery.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/stop_handling.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/syscalls/traced_call.h"
#include "recorder/record/time/running_time.h"

namespace flakerec {
namespace {

// A filter of the test's own must not get a call before we have seen it.
ResumeMode RunningMode(const Task& task) {
  return task.process->has_own_filter ? ResumeMode::kUntilSyscall : ResumeMode::kRun;
}

}  // namespace

ThreadDriver::ThreadDriver(RecordSession& session)
    : session_(session), log_(session.options.debug_log) {
  session.handle_stop = [this](const Stop& stop) { OnStop(stop); };
}

template <class Handler>
void ThreadDriver::Guard(ThreadId id, Handler handler) {
  try {
    try {
      handler();
    } catch (const TraceeGone&) {
      throw;
    } catch (const std::exception& error) {
      log_.Write(id, "error", error.what());
      session_.journal.Abandon(std::string("internal error: ") + error.what());
      if (Task* task = session_.Find(id)) Rescue(*task);
    }
  } catch (const std::exception&) {
    // The report of its exit follows. It keeps any turn until then, as it may still write memory.
    if (Task* task = session_.Find(id)) Drive(*task, Action::kMarkKilled);
  }
  DrivePosted();
}

// After an error of ours the thread goes on as well as it can.
void ThreadDriver::Rescue(Task& task) {
  if (!task.space || task.is_ending() || task.phase_ == Phase::kRunning) {
    ptrace(PTRACE_CONT, Raw(task.id()), 0, 0);
  } else if (task.phase_ == Phase::kEnteringCall && task.call) {
    Drive(task, StartCall(session_, task));
  } else {
    DropCall(session_, task);
    Drive(task, Action::kYield);
  }
}

void ThreadDriver::OnStop(const Stop& stop) {
  Task* task = session_.Find(stop.thread);
  log_.NoteStop(stop);
  Guard(stop.thread, [&] {
    if (task == nullptr) return session_.unclaimed.push_back(stop);
    const bool is_exec = stop.kind() == Stop::Kind::kExec;
    const ThreadId former_id = is_exec ? FindExecCaller(session_, stop) : stop.thread;
    if (is_exec) task = &TakeOverProcess(session_, stop, former_id);
    task->tracee.NoteStop(stop);
    EndRun(session_, *task, stop);
    if (stop.kind() == Stop::Kind::kDead || stop.kind() == Stop::Kind::kExiting)
      EndLendingAtExit(session_, *task);
    if (stop.kind() == Stop::Kind::kDead) return HandleDeath(session_, *task, stop.status);
    task->latest_stop_ = stop;
    Drive(*task,
          is_exec ? HandleExec(session_, *task, former_id) : HandleStop(session_, *task, stop));
  });
  SweepUnclaimed();
}

void ThreadDriver::OnTurn(Task& task) {
  log_.Write(task.id(), "turn", PhaseName(task.phase_));
  Guard(task.id(), [&] {
    if (std::exchange(task.is_parked_, false))
      return Drive(task, HandleStopInTurn(session_, task, Stop(task.latest_stop_)));
    if (task.phase_ == Phase::kEnteringCall) return Drive(task, StartCall(session_, task));
    if (!task.is_ending()) Drive(task, Action::kStartRunning);
  });
}

void ThreadDriver::OnSliceOver(Group& group) {
  const bool was_over = Turns::EndSlice(group);
  for (Task* task : std::vector(group.holders)) {
    log_.Write(task->id(), "slice-over", PhaseName(task->phase_));
    Guard(task->id(), [&] { Drive(*task, session_.scheduler->OnSliceOver(*task, was_over)); });
  }
}

void ThreadDriver::DrivePosted() {
  for (const auto& posted : std::exchange(session_.posted, {})) {
    if (Task* task = session_.Find(posted.first))
      Guard(posted.first, [&] { Drive(*task, posted.second); });
  }
}

// Kills new threads that no parent will claim, because it was killed as it made them.
void ThreadDriver::SweepUnclaimed() {
  const auto may_claim = [](const auto& entry) {
    const Task& task = *entry.second;
    return task.phase() != Phase::kExited &&
           (!task.space || (task.call && IsSpawning(task.call->number)));
  };
  if (session_.unclaimed.empty() || std::ranges::any_of(session_.tasks, may_claim)) return;
  for (const Stop& stop : std::exchange(session_.unclaimed, {})) {
    if (stop.kind() == Stop::Kind::kDead) continue;
    // A process that we have let go has asked its parent to trace it.
    if (stop.kind() == Stop::Kind::kSignal && session_.detached.contains(stop.thread)) {
      ptrace(PTRACE_DETACH, Raw(stop.thread), 0, stop.signal());
      continue;
    }
    if (stop.kind() != Stop::Kind::kExiting) kill(Raw(stop.thread), SIGKILL);
    ptrace(PTRACE_CONT, Raw(stop.thread), 0, 0);
  }
}

void ThreadDriver::Drive(Task& task, Next next) {
  for (DrivePosted(); next.action != Action::kNone; DrivePosted()) {
    log_.NoteAction(task, next);
    next = Perform(task, next);
  }
}

Next ThreadDriver::Perform(Task& task, Next next) {
  using enum Action;
  switch (next.action) {
    case kNone:
      break;
    case kKeepRunning:
      NoteFreeRun(task);
      Resume(task, Phase::kRunning, RunningMode(task), next.signal);
      break;
    case kStartRunning:
      return StartRunning(task, next.signal);
    case kContinue:
      if (task.has_turn() && !session_.stopping && !Turns::MustYield(task)) return kStartRunning;
      session_.turns.policy().NoteSwitchAtSyscall(task.id());
      return kYield;
    case kYield:
      Yield(task);
      break;
    case kRequeue:
      session_.turns.Release(task);
      session_.turns.Want(task);
      break;
    case kBlock:
      session_.turns.Release(task);
      break;
    case kPark:
      task.is_parked_ = true;
      session_.turns.Want(task);
      break;
    case kRunUnrecorded:
      Resume(task, Phase::kRunning, ResumeMode::kRun, next.signal);
      break;
    case kListen:
      Resume(task, task.phase_, ResumeMode::kListen);
      break;
    case kTakeOverStop:
      SetPhase(task, Phase::kRunning);
      return TakeOverStop(session_, task);
    case kHandleSignal:
      SetPhase(task, Phase::kRunning);
      return HandleSignalStop(session_, task);
    case kDeliverSignal:
      SetPhase(task, Phase::kStopped);
      return DeliverSignal(session_, task);
    case kPrepareCall:
      SetPhase(task, Phase::kEnteringCall);
      return PrepareCall(session_, task);
    case kEnterKernel:
      LoadCall(task);
      Resume(task, Phase::kInCall, ResumeMode::kUntilSyscall);
      return AfterEnteringKernel(session_, task);
    case kStayInKernel:
      Resume(task, task.phase_, ResumeMode::kUntilSyscall, next.signal);
      break;
    case kRestartCall:
      Resume(task, Phase::kRestarting, ResumeMode::kUntilSyscall);
      break;
    case kReenterKernel:
      Resume(task, Phase::kInCall, ResumeMode::kUntilSyscall);
      break;
    case kTakeCallBack:
      TakeCallBack(session_, task);
      return kYield;
    case kMarkKilled:
      MarkKilled(task);
      break;
    case kPrepareExit:
      return PrepareExit(session_, task);
    case kExit:
      Resume(task, task.phase_, ResumeMode::kRun);
      FinishExit(session_, task);
      SetPhase(task, Phase::kExited);
      break;
    case kDetach:
      if (task.is_ending()) break;
      StopTracing(task, next.signal, 0);
      AwaitDeparture(task);
      break;
    case kDetachToDie:
      StopTracing(task, 0, next.signal);
      break;
  }
  return kNone;
}

Next ThreadDriver::StartRunning(Task& task, int signal) {
  SetPhase(task, Phase::kStopped);
  ReleaseHeldSignal(task);
  // The kernel would forget the signal if the thread made a call or a step for us first.
  const bool may_inject = signal == 0;
  if (may_inject) {
    if (const auto next = LetGoIfWanted(session_, task)) return *next;
    if (session_.uses_dispatch) EnableDispatch(task);
    UpdateTimestampTrap(task);
    if (std::exchange(task.was_switched_out, false)) RecordContextSwitch(session_, task);
    session_.scheduler->BeforeResume(task);
  }
  task.MarkUnmoved();
  if (may_inject && task.tracee.owes_group_stop()) {
    // The interrupt is reported before any instruction runs, as a group stop if that still holds.
    task.tracee.set_owes_group_stop(false);
    session_.turns.Release(task);
    task.tracee.Interrupt();
    Resume(task, Phase::kJobStopped, ResumeMode::kRun);
    return Action::kNone;
  }
  PrepareBuffer(session_, task);
  Registers registers = task.started_with_;
  registers.set_ip(task.space->patches.RunningAddress(registers.ip()));
  task.tracee.set_registers(registers);
  SetPhase(task, Phase::kRunning);
  task.started_at_ = Now();
  task.has_unread_calls = task.space->patches.has_syscall_stubs();
  session_.scheduler->OnResume(task, !may_inject);
  StartCounting(session_, task, !may_inject);
  Resume(task, Phase::kRunning, RunningMode(task), signal);
  return Action::kNone;
}

void ThreadDriver::Yield(Task& task) {
  SetPhase(task, Phase::kStopped);
  const bool has_used_slice = task.has_turn() && Turns::MustYield(task);
  session_.scheduler->OnYield(task);
  session_.turns.Release(task);
  session_.turns.Want(task, has_used_slice);
}

void ThreadDriver::MarkKilled(Task& task) {
  if (task.is_ending()) return;
  task.was_killed_running_ = task.phase_ == Phase::kRunning;
  SetPhase(task, Phase::kKilled);
  if (task.group()) Turns::Withdraw(task);
  LeaveOutputQueue(session_, task);
}

void ThreadDriver::StopTracing(Task& task, int signal, int wait_status) {
  NoteDeparture(session_, task);
  Resume(task, task.phase_, ResumeMode::kDetach, signal);
  task.detach = Detach::kDone;
  RecordExit(session_, task, wait_status);
  SetPhase(task, Phase::kExited);
}

void ThreadDriver::Resume(Task& task, Phase phase, ResumeMode mode, int signal) {
  SetPhase(task, phase);
  if (phase == Phase::kRunning) BeginRun(session_, task);
  task.tracee.Resume(mode, signal);
}

void ThreadDriver::SetPhase(Task& task, Phase phase) {
  if (phase == task.phase_) return;
  log_.Write(task.id(), "phase", PhaseName(phase));
  // The trace can no longer be trusted, but the test must go on.
  if (!MayChange(task.phase_, phase)) {
    session_.journal.Abandon(std::string("internal error: a thread went from phase ") +
                             PhaseName(task.phase_) + " to " + PhaseName(phase));
  }
  task.phase_ = phase;
  task.is_parked_ = false;
}

}  // namespace flakerec
