#include "recorder/record/signals/delivery.h"

#include "recorder/os/proc.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/intercept/own_filter.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/instructions.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/position/spin_loops.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/signals/routing.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

Next EnterHandler(RecordSession& session, Task& task, const siginfo_t& info) {
  const int signal = info.si_signo;
  SignalActions& actions = *task.process->actions;
  // With a single step, the kernel reports the handler's first instruction before it runs.
  Stop stop = task.tracee.RunToStop(ResumeMode::kOneInstruction, signal);
  while (stop.kind() != Stop::Kind::kSignal) {
    if (stop.kind() == Stop::Kind::kGroupStop) task.tracee.set_owes_group_stop(true);
    stop = task.tracee.RunToStop(ResumeMode::kOneInstruction);
  }
  if ((actions.Get(signal).flags & SA_RESETHAND) != 0) actions.ResetHandler(signal);
  if (stop.signal() != SIGTRAP) {
    // There was no room for the frame, and the kernel has raised SIGSEGV instead.
    if (signal == SIGSEGV) actions.ResetHandler(SIGSEGV);
    NoteForced(task, SIGSEGV);
    task.MarkUnmoved();
    return Action::kHandleSignal;
  }

  task.tracee.LeaveSignalStop();
  task.blocked_signals = task.tracee.ReadSignalMask();
  task.was_switched_out = true;
  EventBuilder event(session.journal, task, event::Signal{signal, info.si_code, true});
  event.AddMemory(arch::SignalFrame(task.tracee.registers(), [&](Address address) {
    return task.memory().Load<uint64_t>(address);
  }));
  RecordAllRegisters(task, event);
  event.Commit();
  return Action::kContinue;
}

// Fatal, unless the process is the first of a PID namespace. That one makes its call again.
Next DeliverUnhandled(RecordSession& session, Task& task, const Delivery& delivery) {
  const siginfo_t& info = delivery.info;
  EventBuilder event(session.journal, task, event::Signal{info.si_signo, info.si_code, false});
  if (delivery.call) {
    Registers registers = task.tracee.registers();
    registers.set_ip(registers.ip() - arch::kSyscallInstructionSize);
    arch::SetSyscallNumber(registers, delivery.call->number);
    task.tracee.set_registers(registers);
    event.Add(effect::SetRegisters{registers});
  }
  event.Commit();
  return {Action::kStartRunning, info.si_signo};
}

// The process is immune while it is traced, and would repeat its fault for ever.
Next KillFirstInNamespace(RecordSession& session, Task& task, const siginfo_t& info) {
  EventBuilder(session.journal, task, event::Signal{info.si_signo, info.si_code, false}).Commit();
  // A trap, unlike a fault, leaves the thread past its instruction. Our code has a breakpoint here.
  Registers registers = task.tracee.registers();
  registers.set_ip(task.space->patches.RunningAddress(registers.ip()));
  if (info.si_signo == SIGTRAP)
    registers.set_ip(kInjectionInstruction + arch::kSyscallInstructionSize);
  task.tracee.set_registers(registers);
  session.PostKill(*task.process);
  return {Action::kDetachToDie, info.si_signo};
}

Next HandleFault(RecordSession& session, Task& task, siginfo_t info) {
  if (const auto next = session.scheduler->OnFault(task, info)) return *next;
  if (const auto next = RedirectFromPatch(session, task, info)) return *next;
  if (const auto next = HandleSpinTrap(session, task, info)) return *next;
  if (EmulateTrappedInstruction(session, task, info) || AbandonFaultedCall(session, task, info))
    return Action::kContinue;
  Registers registers = task.tracee.registers();
  MoveFaultToProgram(task.space->patches, registers, info);
  task.tracee.set_registers(registers);
  EventBuilder event =
      Arrive(session, task,
             event::Fault{info.si_signo, info.si_code,
                          Address(reinterpret_cast<uint64_t>(info.si_addr)), registers});
  RecordPreemption(task, event);
  event.Commit();
  NoteForced(task, info.si_signo);
  if (task.process->actions->DispositionOf(info.si_signo) == Disposition::kKill &&
      IsFirstInPidNamespace(task.process->id)) {
    return KillFirstInNamespace(session, task, info);
  }
  return Deliver(task, {info});
}

}  // namespace

Next HandleSignal(RecordSession& session, Task& task, siginfo_t info) {
  if (task.process->has_own_filter) CorrectOwnFilterTrap(task, info);
  // A crash handler may send itself the fault's details again, and that is no new fault.
  if (IsFault(info) && !task.IsUnmoved()) return HandleFault(session, task, info);

  task.process->woken_at = Now();
  if (task.process->actions->LeavesNoTrace(info.si_signo))
    return RunOnUnaffected(session, task, info.si_signo);
  if (ForwardSignal(session, task, info)) return RunOnUnaffected(session, task);
  if (HoldSignal(session, task, info)) return Action::kKeepRunning;

  Delivery delivery{info, std::nullopt, Now(CLOCK_THREAD_CPUTIME_ID)};
  if (const auto result = RecordPosition(session, task)) {
    const Registers at_call = task.tracee.registers();
    delivery.call = {arch::SyscallNumber(at_call), *result};
    task.tracee.set_registers(arch::RegistersAfterSyscall(at_call, *result));
  }
  return Deliver(task, delivery);
}

Next Deliver(Task& task, const Delivery& delivery) {
  task.state<Delivery>() = delivery;
  return Action::kDeliverSignal;
}

Next DeliverSignal(RecordSession& session, Task& task) {
  const Delivery& delivery = task.state<Delivery>();
  const auto& [info, call, started_at] = delivery;
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  if (!task.tracee.at_signal_stop()) RemoteSyscalls(task.tracee).ReachSignalStop();
  task.tracee.WriteSignalInfo(info);

  const bool is_handled =
      task.process->actions->DispositionOf(info.si_signo) == Disposition::kHandle;
  // The kernel chooses between EINTR and a restart by these.
  if (is_handled && call) {
    Registers registers = task.tracee.registers();
    arch::SetSyscallResult(registers, call->result);
    task.tracee.set_registers(registers);
    task.tracee.set_syscall_number(call->number);
  }
  const Next next =
      is_handled ? EnterHandler(session, task, info) : DeliverUnhandled(session, task, delivery);
  if (started_at) NoteDelivery(task, info, Now(CLOCK_THREAD_CPUTIME_ID) - *started_at);
  return next;
}

void RecordAllRegisters(Task& task, EventBuilder& event) {
  event.Add(effect::SetRegisters{task.tracee.registers()});
  event.Add(effect::SetVectorRegisters{task.tracee.ReadVectorRegisters()});
}

}  // namespace flakerec
