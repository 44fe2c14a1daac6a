#include "recorder/record/signals.h"

#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <optional>

#include "recorder/os/proc.h"
#include "recorder/os/seccomp_filter.h"
#include "recorder/record/detach.h"
#include "recorder/record/dispatch.h"
#include "recorder/record/instructions.h"
#include "recorder/record/interruption.h"
#include "recorder/record/own_filter.h"
#include "recorder/record/probing.h"
#include "recorder/record/restart.h"
#include "recorder/record/rseq.h"
#include "recorder/record/running.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/site_patches.h"
#include "recorder/record/syscalls.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using kernel::SignalBit;

struct InterruptedCall {
  uint64_t number;
  int64_t result;
};

void RestoreAction(Task& task, int signal) {
  task.memory().Store(kInjectionData, task.process->actions->Get(signal));
  Inject(task, SYS_rt_sigaction,
         {static_cast<uint64_t>(signal), kInjectionData.value(), 0, sizeof(uint64_t)});
}

uint64_t BlockedSignals(const Task& task) {
  const bool in_buffer =
      task.has_unread_calls && task.space->buffer.settings().mode == preload::Mode::kRecord;
  return in_buffer ? task.memory().Load<preload::Progress>(kProgressAddress).blocked_signals
                   : task.blocked_signals;
}

// From the handler's return address to the end of the saved vector registers.
AddressRange SignalFrame(Task& task) {
  constexpr uint64_t kExtendedSizeOffset = 468;
  constexpr uint32_t kLegacySize = 512;
  const Address start = task.tracee.registers().sp();
  const Address vector_state(task.memory().Load<uint64_t>(
      start + sizeof(uint64_t) + offsetof(ucontext_t, uc_mcontext.fpregs)));
  const auto size = task.memory().Load<uint32_t>(vector_state + kExtendedSizeOffset);
  return AddressRange::Between(start, vector_state + std::max(size, kLegacySize));
}

void RecordAllRegisters(Task& task, Entry& entry) {
  entry.Add(effect::SetRegisters{task.tracee.registers()});
  entry.Add(effect::SetVectorRegisters{task.tracee.ReadVectorRegisters()});
}

void EnterHandler(Tree& tree, Task& task, const siginfo_t& info) {
  const int signal = info.si_signo;
  SignalActions& actions = *task.process->actions;
  // With a single step, the kernel reports the handler's first instruction before it runs.
  task.tracee.Resume(ResumeMode::kOneInstruction, signal);
  Stop stop = task.tracee.Wait();
  while (stop.kind() != Stop::Kind::kSignal) {
    if (stop.kind() == Stop::Kind::kGroupStop) task.tracee.set_owes_group_stop(true);
    task.tracee.Resume(ResumeMode::kOneInstruction);
    stop = task.tracee.Wait();
  }
  if ((actions.Get(signal).flags & SA_RESETHAND) != 0) actions.ResetHandler(signal);
  if (stop.signal() != SIGTRAP) {
    // There was no room for the frame, and the kernel has raised SIGSEGV instead.
    if (signal == SIGSEGV) actions.ResetHandler(SIGSEGV);
    NoteForced(task, SIGSEGV);
    MarkUnmoved(task);
    task.phase = Task::Phase::kRunning;
    return HandleSignal(tree, task);
  }

  task.tracee.LeaveSignalStop();
  task.blocked_signals = task.tracee.ReadSignalMask();
  task.was_switched_out = true;
  Entry entry(tree.journal, task, event::Signal{signal, info.si_code, true});
  entry.AddMemory(SignalFrame(task));
  RecordAllRegisters(task, entry);
  entry.Commit();
  Continue(tree, task);
}

// The thread is stopped at a recorded place, with the program's registers.
void Deliver(Tree& tree, Task& task, const siginfo_t& info, std::optional<InterruptedCall> call) {
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  if (!task.tracee.at_signal_stop()) RemoteSyscalls(task.tracee).ReachSignalStop();
  task.tracee.WriteSignalInfo(info);

  if (task.process->actions->DispositionOf(info.si_signo) == Disposition::kHandle) {
    // The kernel chooses between EINTR and a restart by these.
    if (call) {
      Registers registers = task.tracee.registers();
      registers[Register::kRax] = call->result;
      task.tracee.set_registers(registers);
      task.tracee.set_syscall_number(call->number);
    }
    return EnterHandler(tree, task, info);
  }
  // Fatal, unless the process is the first of a PID namespace. That one makes its call again.
  Entry entry(tree.journal, task, event::Signal{info.si_signo, info.si_code, false});
  if (call) {
    Registers registers = task.tracee.registers();
    registers.set_ip(registers.ip() - arch::kSyscallInstructionSize);
    registers[Register::kRax] = call->number;
    task.tracee.set_registers(registers);
    entry.Add(effect::SetRegisters{registers});
  }
  entry.Commit();
  StartRunning(tree, task, info.si_signo);
}

// The process is immune while it is traced, and would repeat its fault for ever.
void KillFirstInNamespace(Tree& tree, Task& task, const siginfo_t& info) {
  Entry(tree.journal, task, event::Signal{info.si_signo, info.si_code, false}).Commit();
  // A trap, unlike a fault, leaves the thread past its instruction.
  Registers registers = task.tracee.registers();
  if (info.si_signo == SIGTRAP)
    registers.set_ip(kInjectionInstruction + arch::kSyscallInstructionSize);
  task.tracee.set_registers(registers);
  DetachToDie(tree, task, info.si_signo);
}

void HandleFault(Tree& tree, Task& task, const siginfo_t& info) {
  if (HandleProbeHit(tree, task, info) || RedirectFromPatch(tree, task, info)) return;
  if (EmulateTrappedInstruction(tree, task, info) || AbandonFaultedCall(tree, task, info)) {
    return Continue(tree, task);
  }
  Entry entry = Arrive(
      tree, task,
      event::Fault{info.si_signo, info.si_code, Address(reinterpret_cast<uint64_t>(info.si_addr)),
                   task.tracee.registers()});
  RecordPreemption(task, entry);
  entry.Commit();
  NoteForced(task, info.si_signo);
  if (task.process->actions->DispositionOf(info.si_signo) == Disposition::kKill &&
      IsFirstInPidNamespace(task.process->id)) {
    return KillFirstInNamespace(tree, task, info);
  }
  Deliver(tree, task, info, std::nullopt);
}

bool IsCaughtCall(Task& task, const siginfo_t& info) {
  return info.si_signo == SIGSYS && !IsUnmoved(task) &&
         (IsFromDispatch(info) || IsPastDispatchedCall(task) ||
          (IsFault(info) && info.si_errno == kSeccompTrapCookie));
}

void HandleCaughtCall(Tree& tree, Task& task, const siginfo_t& info) {
  const uint64_t number = task.tracee.syscall_number();
  HideOwnTrap(task, SIGSYS);
  task.tracee.set_syscall_number(number);
  // The test's own signal was pending, and the kernel has merged ours with it.
  if (!IsFromDispatch(info) && info.si_errno != kSeccompTrapCookie) SendAgain(task, info);
  EnterCall(tree, task, Call::Origin::kTrap);
}

void HandleSignalInCall(Tree& tree, Task& task, const siginfo_t& info) {
  const InterruptedCall call{task.call.value().number, task.call.value().interrupted_result};
  const int64_t transferred = task.call.value().transferred;
  const Nanoseconds start = Now(CLOCK_THREAD_CPUTIME_ID);
  FinishCall(tree, task, transferred != 0 ? transferred : call.result);
  Deliver(tree, task, info, transferred != 0 ? std::nullopt : std::optional(call));
  NoteDelivery(task, info, Now(CLOCK_THREAD_CPUTIME_ID) - start);
}

}  // namespace

void HandleSignal(Tree& tree, Task& task) {
  siginfo_t info = ReadSignal(task);
  if (task.phase == Task::Phase::kRestarting) return HandleSignalInCall(tree, task, info);

  if (IsCaughtCall(task, info)) return HandleCaughtCall(tree, task, info);
  if (task.process->has_own_filter) CorrectOwnFilterTrap(task, info);
  // A crash handler may send itself the fault's details again, and that is no new fault.
  if (IsFault(info) && !IsUnmoved(task)) return HandleFault(tree, task, info);

  task.process->woken_at = Now();
  const Disposition disposition = task.process->actions->DispositionOf(info.si_signo);
  const bool leaves_no_trace =
      disposition == Disposition::kIgnore || disposition == Disposition::kStop;
  if (leaves_no_trace) return RunOnUnaffected(tree, task, info.si_signo);
  if (ForwardSignal(tree, task, info)) return RunOnUnaffected(tree, task);
  if (HoldSignal(tree, task, info)) return;

  const Nanoseconds start = Now(CLOCK_THREAD_CPUTIME_ID);
  std::optional<InterruptedCall> call;
  if (const auto result = RecordPosition(tree, task)) {
    const Registers at_call = task.tracee.registers();
    call = {at_call[Register::kRax], *result};
    task.tracee.set_registers(arch::RegistersAfterSyscall(at_call, *result));
  }
  Deliver(tree, task, info, call);
  NoteDelivery(task, info, Now(CLOCK_THREAD_CPUTIME_ID) - start);
}

void NoteForced(Task& task, int signal) {
  SignalActions& actions = *task.process->actions;
  if ((task.blocked_signals & SignalBit(signal)) != 0 || actions.IsExplicitlyIgnored(signal)) {
    actions.ResetHandler(signal);
    task.blocked_signals &= ~SignalBit(signal);
  }
}

void HideOwnTrap(Task& task, int signal) {
  const SignalActions& actions = *task.process->actions;
  const uint64_t blocked = BlockedSignals(task);
  const bool was_blocked = (blocked & SignalBit(signal)) != 0;
  if (was_blocked) task.tracee.WriteSignalMask(blocked);
  if (actions.IsExplicitlyIgnored(signal) || (was_blocked && actions.Get(signal).handler != 0)) {
    RestoreAction(task, signal);
  }
}

void RestoreIgnoredTrap(Task& task) {
  if (task.process->actions->IsExplicitlyIgnored(SIGTRAP)) RestoreAction(task, SIGTRAP);
}

bool SendsSignal(uint64_t number) { return number == SYS_kill || number == SYS_rt_sigqueueinfo; }

void EnterSignalCall(Task& task, Call& call) {
  if (call.number == SYS_rt_sigaction && call.arguments[1] != 0) {
    call.new_action = task.memory().Load<kernel::SignalAction>(call.arguments[1]);
  }
  if (call.number == SYS_rt_tgsigqueueinfo ||
      (call.number == SYS_timer_create &&
       task.memory().Load<sigevent>(call.arguments[1]).sigev_notify == SIGEV_THREAD_ID)) {
    task.process->signals_threads = true;
  }
}

void LeaveSignalCall(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry) {
  if (call.number == SYS_rt_sigreturn) RecordAllRegisters(task, entry);
  if (call.number == SYS_rt_sigreturn || call.number == SYS_rt_sigprocmask) {
    task.blocked_signals = task.tracee.ReadSignalMask();
  } else if (call.number == SYS_setitimer || call.number == SYS_alarm ||
             call.number == SYS_timer_settime || call.number == SYS_timer_delete) {
    NoteTimerChange(task);
    task.process->has_set_timer = true;
  } else if (result == 0 && call.new_action) {
    SignalActions& actions = *task.process->actions;
    const uint64_t ignored = actions.IgnoredSignals();
    actions.Set(static_cast<int>(call.arguments[0]), *call.new_action);
    if ((ignored & ~actions.IgnoredSignals()) != 0) RefreshMasks(tree, *task.process);
  }
}

}  // namespace flakerec
