#include "recorder/record/stop_handling.h"

#include <csignal>

#include "recorder/record/intercept/clock_traps.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/lender_stops.h"
#include "recorder/record/lifecycle/exit.h"
#include "recorder/record/lifecycle/spawn.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/record/position/instructions.h"
#include "recorder/record/schedule/lending.h"
#include "recorder/record/signals/delivery.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/syscalls/restart.h"
#include "recorder/record/syscalls/traced_call.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using Kind = Stop::Kind;

// Before the first exec, and in a program that cannot be recorded.
Next PassThrough(RecordSession& session, Task& task, const Stop& stop) {
  if (stop.kind() == Kind::kSpawn) return HandleSpawn(session, task);
  if (stop.kind() == Kind::kGroupStop) return Action::kListen;
  if (stop.kind() != Kind::kSignal) return Action::kRunUnrecorded;

  const siginfo_t info = task.tracee.ReadSignalInfo();
  if (!IsOwnCallTrap(info))
    return {Action::kRunUnrecorded, EmulateUnrecorded(task, info) ? 0 : info.si_signo};
  Registers registers = task.tracee.registers();
  arch::SetSyscallResult(
      registers, Inject(task, task.tracee.syscall_number(), arch::SyscallArguments(registers)));
  task.tracee.set_registers(registers);
  return Action::kRunUnrecorded;
}

Next HandleRunning(RecordSession& session, Task& task, const Stop& stop) {
  if (const auto next = LeaveVdso(task, stop)) return *next;
  if (const auto next = IsLending(task) ? HandleLendersStop(session, task, stop) : std::nullopt)
    return *next;
  UnmaskHeldSignal(task);
  if (stop.kind() == Kind::kSeccomp) return EnterCall(session, task, Call::Origin::kSeccompStop);
  if (stop.kind() == Kind::kSyscall) return EnterCall(session, task, Call::Origin::kEntryStop);
  if (stop.kind() == Kind::kSignal) return HandleSignalStop(session, task);

  task.NoteInterruptAnswered();
  ReleaseHeldSignal(task);
  if (stop.kind() == Kind::kGroupStop) task.tracee.set_owes_group_stop(true);
  // Under virtual time, such a check is of a thread that has no rival to preempt it.
  const bool is_watched = session.clock.is_virtual() && IsIdleLoopCheckDue(task);
  return session.scheduler->OnInterrupt(task, is_watched || task.tracee.owes_group_stop() ||
                                                  session.stopping ||
                                                  task.detach == Detach::kWanted);
}

}  // namespace

Next HandleStop(RecordSession& session, Task& task, const Stop& stop) {
  if (stop.kind() == Kind::kExiting) return HandleExitStop(session, task);
  // A report from before the kill, which has woken the thread since.
  if (task.is_ending()) return Action::kNone;
  if (!task.space) return PassThrough(session, task, stop);

  if (task.phase() == Phase::kJobStopped) {
    const bool stays = stop.kind() == Kind::kGroupStop && task.detach != Detach::kWanted;
    return stays ? Action::kListen : Action::kYield;
  }
  if (const auto next = task.call ? AdvanceCall(session, task, stop) : std::nullopt) return *next;
  return task.has_turn() ? HandleStopInTurn(session, task, stop) : Action::kPark;
}

Next HandleStopInTurn(RecordSession& session, Task& task, const Stop& stop) {
  if (stop.kind() == Kind::kExiting) return HandleExitStop(session, task);
  if (task.phase() == Phase::kRunning) return HandleRunning(session, task, stop);
  if (stop.kind() == Kind::kSpawn) return HandleSpawn(session, task);
  if (task.phase() == Phase::kInCall) return LeaveCall(session, task);
  // The signal's handler may have been removed while the thread waited for its turn.
  const std::optional<Next> next = AdvanceCall(session, task, stop);
  if (!next) return InterruptCall(session, task);
  if (task.call.value().blocks) session.turns.Release(task);
  return *next;
}

Next HandleSignalStop(RecordSession& session, Task& task) {
  const siginfo_t info = ReadSignal(task);
  if (!IsCaughtCall(task, info)) return HandleSignal(session, task, info);

  const uint64_t number = task.tracee.syscall_number();
  HideOwnTrap(task, SIGSYS);
  task.tracee.set_syscall_number(number);
  // The test's own signal was pending, and the kernel has merged ours with it.
  if (!IsOwnCallTrap(info)) SendAgain(task, info);
  return EnterCall(session, task, Call::Origin::kTrap);
}

}  // namespace flakerec
