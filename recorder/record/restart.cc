#include "recorder/record/restart.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <optional>

#include "recorder/os/proc.h"
#include "recorder/record/detach.h"
#include "recorder/record/output.h"
#include "recorder/record/own_filter.h"
#include "recorder/record/signal_routing.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using syscalls::Arg;
using syscalls::Trait;

uint64_t MessageFlags(const Call& call) {
  const Arg argument = call.behavior->modifier.argument;
  return argument == Arg::kNone ? 0 : Value(call.arguments, argument);
}

// The signal is still pending, or some thread has stopped for it.
bool WasWoken(Tree& tree, const Task& task, const Call& call) {
  if (task.process->woken_at >= call.started_at || ReadStatusField(task.id(), "SigPnd", 16) != 0 ||
      ReadStatusField(task.id(), "ShdPnd", 16) != 0) {
    return true;
  }
  const auto& stops = tree.stops.Unhandled();
  return std::any_of(stops.begin(), stops.end(), [&](const Stop& stop) {
    const Task* other = tree.Find(stop.thread);
    return stop.kind() == Stop::Kind::kSignal && other != nullptr && other->process == task.process;
  });
}

bool IsBlocking(const Task& task, const Call& call) {
  const auto state = ReadDescriptorState(task.id(), static_cast<int>(call.arguments[0]));
  return state && (state->flags & O_NONBLOCK) == 0 && (MessageFlags(call) & MSG_DONTWAIT) == 0;
}

// The next piece of memory for a call that should move all of its data, and has moved `done` bytes.
std::optional<AddressRange> RestOfTransfer(const Task& task, const Call& call, uint64_t done) {
  constexpr int64_t kMostPerCall = 0x7ffff000;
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
bool PrepareRestOfTransfer(Tree& tree, Task& task, Call& call, int64_t result,
                           Registers& registers) {
  if (result <= 0 || !call.behavior->Has(Trait::kCutShortBySignals)) return false;
  const auto rest = RestOfTransfer(task, call, call.transferred + result);
  const bool piece_is_done = call.transferred != 0 &&
                             static_cast<uint64_t>(result) == arch::SyscallArguments(registers)[2];
  if (!rest || !(piece_is_done || (IsBlocking(task, call) && WasWoken(tree, task, call))))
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
  if ((call.number != SYS_epoll_wait && call.number != SYS_epoll_pwait) || timeout <= 0) return;
  arch::SetSyscallArgument(
      registers, 3, std::max<int64_t>(timeout - (Now() - call.started_at) / kMillisecond, 0));
}

bool MustTakeBack(const Task& task) {
  return task.detach == Task::Detach::kWanted && task.call.value().transferred == 0;
}

bool AdvanceInterruptedCall(Tree& tree, Task& task, const Stop& stop) {
  int signal = 0;
  if (stop.kind() == Stop::Kind::kGroupStop && MustTakeBack(task)) {
    TakeCallBack(tree, task, task.call.value().interrupted_result);
    return true;
  }
  if (stop.kind() == Stop::Kind::kGroupStop) {
    tree.turns.Release(task);
    // Other processes must not wait for this one to be continued before they can print.
    LeaveOutputQueue(tree, task);
    task.tracee.Resume(ResumeMode::kListen);
    return true;
  }
  if (stop.kind() == Stop::Kind::kSyscall) {
    // A call that others must not overlap has lost its turn to job control.
    if (!task.call->blocks && !task.has_turn) return false;
    task.phase = Task::Phase::kInCall;
  } else if (stop.kind() == Stop::Kind::kSignal) {
    task.process->woken_at = Now();
    const Disposition disposition = task.process->actions->DispositionOf(stop.signal());
    if (disposition == Disposition::kIgnore || disposition == Disposition::kStop) {
      signal = stop.signal();
    } else if (!ForwardSignal(tree, task, task.tracee.ReadSignalInfo())) {
      return false;
    }
  }
  task.tracee.Resume(ResumeMode::kUntilSyscall, signal);
  return true;
}

}  // namespace

bool AdvanceCall(Tree& tree, Task& task, const Stop& stop) {
  if (task.phase == Task::Phase::kRestarting) return AdvanceInterruptedCall(tree, task, stop);
  if (stop.kind() == Stop::Kind::kSeccomp) {
    if (task.process->has_own_filter) AnswerOwnFilterStop(task);
    task.tracee.Resume(ResumeMode::kUntilSyscall);
    return true;
  }
  Call& call = task.call.value();
  if (stop.kind() != Stop::Kind::kSyscall || call.number == SYS_rt_sigreturn) return false;

  Registers registers = task.tracee.registers();
  auto result = static_cast<int64_t>(registers[Register::kRax]);
  if ((result == -EINTR && call.behavior->Has(Trait::kMayBlock)) ||
      PrepareRestOfTransfer(tree, task, call, result, registers)) {
    result = kernel::kRestartUnlessHandled;
    ShortenTimeout(call, registers);
    // The kernel acts on that code only on its way to look for signals.
    task.tracee.Interrupt();
  }
  if (!kernel::IsRestart(result)) return false;
  if (MustTakeBack(task)) {
    TakeCallBack(tree, task, result);
    return true;
  }

  // The program's own `syscall` instruction may have been patched since.
  registers.set_ip(kInjectionInstruction + arch::kSyscallInstructionSize);
  registers[Register::kRax] = result;
  task.tracee.set_registers(registers);
  if (call.masks_ignored_signals) task.tracee.WriteSignalMask(MaskDuringCall(task, call));
  call.interrupted_result = result;
  task.phase = Task::Phase::kRestarting;
  task.tracee.Resume(ResumeMode::kUntilSyscall);
  return true;
}

uint64_t MaskDuringCall(const Task& task, const Call& call) {
  // Setting the mask would make the kernel forget to take a call's own mask back.
  const bool has_own_mask =
      (call.number == SYS_epoll_pwait || call.number == SYS_epoll_pwait2) && call.arguments[4] != 0;
  if (!call.behavior->Has(Trait::kCutShortBySignals) || has_own_mask) return task.blocked_signals;
  return task.blocked_signals | task.process->actions->IgnoredSignals();
}

void RefreshMasks(Tree& tree, Process& process) {
  for (const auto& [id, task] : tree.tasks) {
    if (task->process->actions != process.actions || task->phase != Task::Phase::kInCall ||
        task->parked || !task->call->masks_ignored_signals) {
      continue;
    }
    task->process->woken_at = Now();
    task->tracee.Interrupt();
  }
}

}  // namespace flakerec
