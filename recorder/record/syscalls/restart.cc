#include "recorder/record/syscalls/restart.h"

#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/intercept/own_filter.h"
#include "recorder/record/signals/routing.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using syscalls::Trait;

// The signal is still pending, or some thread has stopped for it.
bool WasWoken(RecordSession& session, const Task& task, const Call& call) {
  if (task.process->woken_at >= call.started_at || ReadStatusField(task.id(), "SigPnd", 16) != 0 ||
      ReadStatusField(task.id(), "ShdPnd", 16) != 0) {
    return true;
  }
  const auto& stops = session.stops.Unhandled();
  return std::any_of(stops.begin(), stops.end(), [&](const Stop& stop) {
    const Task* other = session.Find(stop.thread);
    return stop.kind() == Stop::Kind::kSignal && other != nullptr && other->process == task.process;
  });
}

// The next piece of memory for a call that should move all of its data, and has moved `done` bytes.
std::optional<AddressRange> RestOfTransfer(const Task& task, const Call& call, uint64_t done) {
  constexpr int64_t kMostPerCall = 0x7ffff000;  // The kernel's MAX_RW_COUNT.
  std::vector<AddressRange> pieces;
  if (call.number == SYS_recvfrom &&
      (MessageFlags(call) & (MSG_WAITALL | MSG_PEEK)) == MSG_WAITALL) {
    pieces = {{Address(call.kernel_arguments[1]), call.arguments[2]}};
  } else if (call.number == SYS_write || call.number == SYS_writev || call.number == SYS_sendto ||
             call.number == SYS_sendmsg) {
    pieces = SentRanges(*call.behavior, call.arguments, task.memory(), kMostPerCall);
  }
  for (const AddressRange& piece : pieces) {
    if (done < piece.size) return AddressRange{piece.start + done, piece.size - done};
    done -= piece.size;
  }
  return std::nullopt;
}

// Turns the call into one for the rest of its data, if it has returned short for a signal.
bool PrepareRestOfTransfer(RecordSession& session, Task& task, Call& call, int64_t result,
                           Registers& registers) {
  if (result <= 0 || !call.behavior->Has(Trait::kCutShortBySignals)) return false;
  const auto rest = RestOfTransfer(task, call, call.transferred + result);
  const bool piece_is_done = call.transferred != 0 &&
                             static_cast<uint64_t>(result) == arch::SyscallArguments(registers)[2];
  if (!rest ||
      !(piece_is_done || (WaitsForDescriptor(task.id(), call) && WasWoken(session, task, call))))
    return false;
  call.transferred += result;
  const syscalls::Arguments arguments = {call.arguments[0], rest->start.value(), rest->size,
                                         MessageFlags(call)};
  arch::SetSyscallArguments(registers, arguments);
  const bool is_write = call.number == SYS_write || call.number == SYS_writev;
  task.tracee.set_syscall_number(call.number == SYS_recvfrom ? SYS_recvfrom
                                 : is_write                  ? SYS_write
                                                             : SYS_sendto);
  return true;
}

// epoll would start its timeout afresh.
void ShortenTimeout(const Call& call, Registers& registers) {
  const auto timeout = static_cast<int>(call.arguments[3]);
  if ((call.number != SYS_epoll_wait && call.number != SYS_epoll_pwait) || timeout <= 0 ||
      call.deadline)
    return;
  arch::SetSyscallArgument(
      registers, 3, std::max<int64_t>(timeout - (Now() - call.started_at) / kMillisecond, 0));
}

bool MustTakeBack(const Task& task) {
  return task.detach == Detach::kWanted && task.call.value().transferred == 0;
}

std::optional<Next> AdvanceInterruptedCall(RecordSession& session, Task& task, const Stop& stop) {
  if (stop.kind() == Stop::Kind::kGroupStop) {
    if (MustTakeBack(task)) return Action::kTakeCallBack;
    session.turns.Release(task);
    // Other processes must not wait for this one to be continued before they can print.
    LeaveOutputQueue(session, task);
    return Action::kListen;
  }
  if (stop.kind() == Stop::Kind::kSyscall) {
    // A call that others must not overlap has lost its turn to job control.
    if (!task.call.value().blocks && !task.has_turn()) return std::nullopt;
    return Action::kReenterKernel;
  }
  if (stop.kind() != Stop::Kind::kSignal) return Action::kStayInKernel;
  task.process->woken_at = Now();
  if (task.process->actions->LeavesNoTrace(stop.signal()))
    return Next(Action::kStayInKernel, stop.signal());
  if (!ForwardSignal(session, task, task.tracee.ReadSignalInfo())) return std::nullopt;
  return Action::kStayInKernel;
}

}  // namespace

std::optional<Next> AdvanceCall(RecordSession& session, Task& task, const Stop& stop) {
  if (task.phase() == Phase::kRestarting) return AdvanceInterruptedCall(session, task, stop);
  if (stop.kind() == Stop::Kind::kSeccomp) {
    if (task.process->has_own_filter) AnswerOwnFilterStop(task);
    return Action::kStayInKernel;
  }
  Call& call = task.call.value();
  if (stop.kind() != Stop::Kind::kSyscall || call.number == SYS_rt_sigreturn) return std::nullopt;

  Registers registers = task.tracee.registers();
  int64_t result = ResultByTestClock(task, call, arch::SyscallResult(registers));
  if (result != arch::SyscallResult(registers)) {
    arch::SetSyscallResult(registers, result);
    task.tracee.set_registers(registers);
  }
  if ((result == -EINTR && call.behavior->Has(Trait::kMayBlock)) ||
      PrepareRestOfTransfer(session, task, call, result, registers)) {
    result = kernel::kRestartUnlessHandled;
    ShortenTimeout(call, registers);
    // The kernel acts on that code only on its way to look for signals.
    task.tracee.Interrupt();
  }
  if (!kernel::IsRestart(result)) return std::nullopt;
  // With its timeout, the call would have been ended by any handler.
  if (call.deadline && result != kernel::kRestartAlways) result = kernel::kRestartUnlessHandled;
  if (call.has_expired) ExpireTimeout(call, registers);
  call.interrupted_result = result;
  if (MustTakeBack(task)) return Action::kTakeCallBack;

  // The program's own syscall instruction may have been patched since.
  registers.set_ip(kInjectionInstruction + arch::kSyscallInstructionSize);
  arch::SetSyscallResult(registers, result);
  task.tracee.set_registers(registers);
  if (call.masks_ignored_signals) task.tracee.WriteSignalMask(MaskDuringCall(task, call));
  return Action::kRestartCall;
}

uint64_t MaskDuringCall(const Task& task, const Call& call) {
  // Setting the mask would make the kernel forget to take a call's own mask back.
  const bool has_own_mask =
      (call.number == SYS_epoll_pwait || call.number == SYS_epoll_pwait2) && call.arguments[4] != 0;
  if (!call.behavior->Has(Trait::kCutShortBySignals) || has_own_mask) return task.blocked_signals;
  return task.blocked_signals | task.process->actions->IgnoredSignals();
}

void RefreshMasks(RecordSession& session, Process& process) {
  for (const auto& [id, task] : session.tasks) {
    if (task->process->actions != process.actions || task->phase() != Phase::kInCall ||
        task->is_parked() || !task->call->masks_ignored_signals) {
      continue;
    }
    task->process->woken_at = Now();
    task->tracee.Interrupt();
  }
}

}  // namespace flakerec
