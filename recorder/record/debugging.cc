#include "recorder/record/debugging.h"

#include <elf.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <optional>
#include <string>
#include <utility>

#include "recorder/record/detach.h"
#include "recorder/record/remote_writes.h"

namespace flakerec {
namespace {

Task* TaskNamed(const Tree& tree, uint64_t argument) {
  return tree.Find(ThreadId{static_cast<int32_t>(argument)});
}

void EndAttachment(Tree& tree, Task& target) {
  target.debugger.reset();
  if (target.wants_turn && !target.is_ending()) tree.turns.Want(target);
}

Bytes RegisterSet(Task& target, uint64_t kind) {
  // A thread in the kernel cannot be asked, but no vector register is live across a call to libc.
  const bool in_kernel = target.phase == Task::Phase::kInCall ||
                         target.phase == Task::Phase::kRestarting ||
                         target.phase == Task::Phase::kJobStopped;
  if (kind == NT_PRSTATUS) {
    const Registers registers = target.call ? target.call->entry
                                : in_kernel ? target.started_with
                                            : target.tracee.registers();
    const auto bytes = ToKernelRegisters(registers);
    return {BytesOf(bytes).begin(), BytesOf(bytes).end()};
  }
  Bytes area = in_kernel ? Bytes(sizeof(user_fpregs_struct)) : target.tracee.ReadExtendedState();
  if (kind == NT_FPREGSET) area.resize(sizeof(user_fpregs_struct));
  return area;
}

int64_t ReadRegisters(Task& task, Task& target, Call& call) {
  const Address data(call.arguments[3]);
  iovec vector{nullptr, sizeof(user_regs_struct)};
  Address destination = data;
  uint64_t kind = NT_PRSTATUS;
  if (call.arguments[0] == PTRACE_GETREGSET) {
    kind = call.arguments[2];
    vector = task.memory().Load<iovec>(data);
    destination = Address(reinterpret_cast<uint64_t>(vector.iov_base));
  }
  if (kind != NT_PRSTATUS && kind != NT_FPREGSET && kind != NT_X86_XSTATE) return -EINVAL;
  Bytes bytes = RegisterSet(target, kind);
  bytes.resize(vector.iov_len = std::min(vector.iov_len, bytes.size()));
  call.emulated_writes.push_back({destination, bytes.size()});
  if (!task.memory().WriteAsOwner(task.id(), destination, bytes)) return -EFAULT;
  if (call.arguments[0] == PTRACE_GETREGSET) {
    task.memory().TryWrite(data, BytesOf(vector));
    call.emulated_writes.push_back({data, sizeof vector});
  }
  return 0;
}

std::optional<int64_t> EmulatePtrace(Tree& tree, Task& task, Call& call) {
  Task* target = TaskNamed(tree, call.arguments[1]);
  if (target == nullptr || target->is_ending() || target->space != task.space ||
      target->group != task.group || target->process == task.process) {
    return std::nullopt;
  }
  if (call.arguments[0] == PTRACE_ATTACH) {
    if (target->debugger) return -EPERM;
    target->debugger = task.id();
    target->debugger_has_waited = false;
    Turns::Withdraw(*target);
    return 0;
  }
  if (target->debugger != task.id()) return -ESRCH;
  switch (call.arguments[0]) {
    case PTRACE_GETREGS:
    case PTRACE_GETREGSET:
      return ReadRegisters(task, *target, call);
    case PTRACE_DETACH:
      EndAttachment(tree, *target);
      return 0;
    default:
      return std::nullopt;
  }
}

// The thread that the call wants a new tracer for.
Task* WantedThread(Tree& tree, Task& task, const Call& call) {
  const uint64_t request = call.arguments[0];
  // The first process's parent is the recorder.
  if (request == PTRACE_TRACEME) return tree.parents.contains(task.process->id) ? &task : nullptr;
  Task* target = request == PTRACE_ATTACH || request == PTRACE_SEIZE
                     ? TaskNamed(tree, call.arguments[1])
                     : nullptr;
  return target != nullptr && target->process != task.process && !target->is_ending() ? target
                                                                                      : nullptr;
}

std::optional<int64_t> EmulateWait(Tree& tree, Task& task, Call& call) {
  constexpr int kStoppedStatus = SIGSTOP << 8 | 0x7f;
  Task* target = TaskNamed(tree, call.arguments[0]);
  if (target == nullptr || target->debugger != task.id() || target->debugger_has_waited) return {};
  target->debugger_has_waited = true;
  const Address status(call.arguments[1]);
  if (!status.is_null()) {
    task.memory().TryWrite(status, BytesOf(kStoppedStatus));
    call.emulated_writes.push_back({status, sizeof kStoppedStatus});
  }
  return Raw(target->id());
}

std::optional<int64_t> EmulateDumpable(Process& process, const Call& call) {
  if (call.arguments[0] == PR_GET_DUMPABLE)
    return process.is_dumpable ? std::nullopt : std::optional(0);
  if (call.arguments[1] > 1) return std::nullopt;
  process.is_dumpable = call.arguments[1] == 1;
  return process.is_dumpable ? std::nullopt : std::optional(0);
}

std::optional<int64_t> HideTimestampTrap(const Task& task, Call& call) {
  constexpr int kEnabled = PR_TSC_ENABLE;
  const Address mode(call.arguments[1]);
  if (!task.traps_instructions || !task.memory().WriteAsOwner(task.id(), mode, BytesOf(kEnabled)))
    return std::nullopt;
  call.emulated_writes.push_back({mode, sizeof kEnabled});
  return 0;
}

}  // namespace

void EnterDebuggingCall(Tree& tree, Task& task, Call& call) {
  if (call.number == SYS_wait4) call.emulated_result = EmulateWait(tree, task, call);
  if (call.number == SYS_prctl)
    call.emulated_result = call.arguments[0] == PR_GET_TSC ? HideTimestampTrap(task, call)
                                                           : EmulateDumpable(*task.process, call);
  if (call.number == SYS_process_vm_writev) EnterRemoteWrite(tree, task, call);
  if (call.number != SYS_ptrace) return;
  call.emulated_result = EmulatePtrace(tree, task, call);
  if (call.emulated_result) return;
  Task* wanted = WantedThread(tree, task, call);
  if (wanted != nullptr && wanted->space && wanted->detach != Task::Detach::kImpossible &&
      CanDetach(tree)) {
    return RequestDetach(tree, task, *wanted,
                         "the test is itself a debugger, and has taken over a process with ptrace");
  }
  if (wanted != nullptr) {
    tree.journal.Warn(
        "the test is itself a debugger, and its ptrace calls do not work here; use --skip for it");
    tree.journal.MarkIncomplete();
  }
  // A child that seemed to succeed would stop for a tracer that never hears of it.
  if (call.arguments[0] == PTRACE_TRACEME && wanted == nullptr) {
    // The first process only wants to know whether a debugger is attached.
    tree.journal.Warn("ptrace(PTRACE_TRACEME) succeeded without effect");
    call.emulated_result = std::exchange(task.has_asked_for_tracer, true) ? -EPERM : 0;
  } else {
    call.memory_before.emplace().Update(task.id(), task.memory(), task.space->PrivateRanges());
  }
}

void HideTracer(Task& task, const Call& call, int64_t& result) {
  if ((call.number != SYS_read && call.number != SYS_pread64) || result <= 0 ||
      task.process->status_descriptor != static_cast<int>(call.arguments[0])) {
    return;
  }
  const Address buffer(call.arguments[1]);
  Bytes text = task.memory().Read({buffer, static_cast<uint64_t>(result)});
  const std::string recorder = std::to_string(getpid());
  const std::string line = "\nTracerPid:\t" + recorder + "\n";
  const auto found = std::search(text.begin(), text.end(), line.begin(), line.end());
  if (found == text.end()) return;
  const auto newline = found + std::ssize(line) - 1;
  // What is left over at the end stays in the buffer, beyond the result.
  *(newline - std::ssize(recorder)) = '0';
  std::copy(newline, text.end(), newline - std::ssize(recorder) + 1);
  task.memory().Write(buffer, text);
  result -= std::ssize(recorder) - 1;
}

void ReleaseDebuggees(Tree& tree, const Task& debugger) {
  if (!debugger.group || !debugger.is_leader()) return;
  for (const auto& [id, member] : debugger.group->members) {
    if (member->debugger == debugger.id()) EndAttachment(tree, *member);
  }
}

}  // namespace flakerec
