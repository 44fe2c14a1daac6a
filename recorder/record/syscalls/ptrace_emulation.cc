#include "recorder/record/syscalls/ptrace_emulation.h"

#include <elf.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <string>
#include <utility>

#include "recorder/os/seccomp_filter.h"
#include "recorder/record/syscalls/remote_writes.h"

namespace flakerec {
namespace {

struct EmulatedPtrace {
  std::optional<ThreadId> tracer;  // The thread of the test that has attached to this one.
  bool tracer_has_waited = false;
  bool has_asked_for_tracer = false;
};

EmulatedPtrace& PtraceOf(Task& task) { return task.state<EmulatedPtrace>(); }

// Not with our filter on top of a container's, where it raises SIGSYS and nothing outranks that.
bool CanDetach(const RecordSession& session) {
  return session.uses_dispatch || !HasSeccompFilter();
}

Task* TaskNamed(const RecordSession& session, uint64_t argument) {
  return session.Find(ThreadId{static_cast<int32_t>(argument)});
}

void EndAttachment(RecordSession& session, Task& target) {
  PtraceOf(target).tracer.reset();
  session.turns.Unsuspend(target);
}

Bytes RegisterSet(Task& target, uint64_t kind) {
  // A thread in the kernel cannot be asked, but no vector register is live across a call to libc.
  const bool in_kernel = target.phase() == Phase::kInCall || target.phase() == Phase::kRestarting ||
                         target.phase() == Phase::kJobStopped;
  if (kind == NT_PRSTATUS) {
    const Registers registers = target.call ? target.call->entry
                                : in_kernel ? target.started_with()
                                            : target.tracee.registers();
    const auto bytes = arch::ToKernelRegisters(registers);
    return {BytesOf(bytes).begin(), BytesOf(bytes).end()};
  }
  Bytes area = in_kernel ? Bytes() : target.tracee.ReadExtendedState();
  if (in_kernel || kind == NT_FPREGSET) area.resize(arch::SmallestVectorSetSize(kind).value());
  return area;
}

int64_t ReadRegisters(Task& task, Task& target, Call& call) {
  const Address data(call.arguments[3]);
  iovec vector{nullptr, SIZE_MAX};
  Address destination = data;
  uint64_t kind = NT_PRSTATUS;
  if (call.arguments[0] == PTRACE_GETREGSET) {
    kind = call.arguments[2];
    vector = task.memory().Load<iovec>(data);
    destination = Address(reinterpret_cast<uint64_t>(vector.iov_base));
  }
  if (kind != NT_PRSTATUS && !arch::SmallestVectorSetSize(kind)) return -EINVAL;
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

std::optional<int64_t> EmulatePtrace(RecordSession& session, Task& task, Call& call) {
  Task* target = TaskNamed(session, call.arguments[1]);
  if (target == nullptr || target->is_ending() || target->space != task.space ||
      target->group() != task.group() || target->process == task.process) {
    return std::nullopt;
  }
  if (call.arguments[0] == PTRACE_ATTACH) {
    if (PtraceOf(*target).tracer) return -EPERM;
    PtraceOf(*target).tracer = task.id();
    PtraceOf(*target).tracer_has_waited = false;
    Turns::Suspend(*target);
    return 0;
  }
  if (PtraceOf(*target).tracer != task.id()) return -ESRCH;
  switch (call.arguments[0]) {
    case PTRACE_GETREGS:
    case PTRACE_GETREGSET:
      return ReadRegisters(task, *target, call);
    case PTRACE_DETACH:
      EndAttachment(session, *target);
      return 0;
    default:
      return std::nullopt;
  }
}

// The thread that the call wants a new tracer for.
Task* WantedThread(RecordSession& session, Task& task, const Call& call) {
  const uint64_t request = call.arguments[0];
  // The first process's parent is the recorder.
  if (request == PTRACE_TRACEME)
    return session.parents.contains(task.process->id) ? &task : nullptr;
  Task* target = request == PTRACE_ATTACH || request == PTRACE_SEIZE
                     ? TaskNamed(session, call.arguments[1])
                     : nullptr;
  return target != nullptr && target->process != task.process && !target->is_ending() ? target
                                                                                      : nullptr;
}

std::optional<int64_t> EmulateWait(RecordSession& session, Task& task, Call& call) {
  constexpr int kStoppedStatus = SIGSTOP << 8 | 0x7f;
  Task* target = TaskNamed(session, call.arguments[0]);
  if (target == nullptr || PtraceOf(*target).tracer != task.id() ||
      PtraceOf(*target).tracer_has_waited)
    return {};
  PtraceOf(*target).tracer_has_waited = true;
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

void EnterDebuggingCall(RecordSession& session, Task& task, Call& call) {
  if (call.number == SYS_wait4) call.emulated_result = EmulateWait(session, task, call);
  if (call.number == SYS_prctl)
    call.emulated_result = call.arguments[0] == PR_GET_TSC ? HideTimestampTrap(task, call)
                                                           : EmulateDumpable(*task.process, call);
  if (call.number == SYS_process_vm_writev) EnterRemoteWrite(session, task, call);
  if (call.number != SYS_ptrace) return;
  call.emulated_result = EmulatePtrace(session, task, call);
  if (call.emulated_result) return;
  Task* wanted = WantedThread(session, task, call);
  if (wanted != nullptr && wanted->space && wanted->detach != Detach::kImpossible &&
      CanDetach(session)) {
    return session.RequestDetach(
        task, *wanted, "the test is itself a debugger, and has taken over a process with ptrace");
  }
  if (wanted != nullptr) {
    session.journal.Warn(
        "the test is itself a debugger, and its ptrace calls do not work here; use --skip for it");
    session.journal.MarkIncomplete();
  }
  // A child that seemed to succeed would stop for a tracer that never hears of it.
  if (call.arguments[0] == PTRACE_TRACEME && wanted == nullptr) {
    // The first process only wants to know whether a debugger is attached.
    session.journal.Warn("ptrace(PTRACE_TRACEME) succeeded without effect");
    call.emulated_result = std::exchange(PtraceOf(task).has_asked_for_tracer, true) ? -EPERM : 0;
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

bool HasEmulatedTracer(const Task& task) { return task.state<EmulatedPtrace>().tracer.has_value(); }

void ReleaseDebuggees(RecordSession& session, const Task& debugger) {
  if (!debugger.group() || !debugger.is_leader()) return;
  for (const auto& [id, member] : debugger.group()->members) {
    if (PtraceOf(*member).tracer == debugger.id()) EndAttachment(session, *member);
  }
}

}  // namespace flakerec
