#include "recorder/record/intercept/own_filter.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <cerrno>

#include "recorder/os/seccomp_filter.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

constexpr Address kAfterInjection = kInjectionInstruction + arch::kSyscallInstructionSize;

bool AsksForMode(const Call& call, uint64_t operation, uint64_t mode) {
  return call.number == SYS_seccomp
             ? call.arguments[0] == operation
             : call.arguments[0] == PR_SET_SECCOMP && call.arguments[1] == mode;
}

}  // namespace

bool InstallsFilter(const Call& call) {
  return AsksForMode(call, SECCOMP_SET_MODE_FILTER, SECCOMP_MODE_FILTER);
}

void EnterFilterCall(RecordSession& session, Task& task, Call& call) {
  if (!session.uses_dispatch) return;
  // It would be killed for any call of ours. Under a filter, the kernel refuses that mode.
  if (AsksForMode(call, SECCOMP_SET_MODE_STRICT, SECCOMP_MODE_STRICT) && !HasSeccompFilter() &&
      !task.process->has_own_filter) {
    return session.RequestDetach(task, task, "seccomp's strict mode cannot be recorded");
  }
  // Libraries pass a null filter to ask whether there is seccomp.
  if (InstallsFilter(call) && call.arguments[2] != 0 && call.origin == Call::Origin::kTrap)
    StopTrappingInstructions(task);
}

void PrepareForOwnFilter(Task& task, const Call& call, Registers& registers) {
  // A filter may test the address. A filter of ours lets only our own address through.
  registers.set_ip(task.process->has_recorders_filter
                       ? kAfterInjection
                       : call.entry.ip() + arch::kSyscallInstructionSize);
  if (!call.emulated_result) return;
  // The filter has the last word even on a skipped call. No thread starts unless it allows rseq.
  if (call.number == SYS_rseq) {
    arch::SetSyscallArgument(registers, 2, ~uint64_t{0});
  } else {
    task.tracee.set_syscall_number(SYS_getpid);
  }
}

void AnswerOwnFilterStop(Task& task) {
  if (task.tracee.ReadEventMessage() == kSeccompTrapCookie) return;
  Registers registers = task.tracee.registers();
  arch::SetSyscallResult(registers, -ENOSYS);
  task.tracee.set_registers(registers);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
}

void NoteOwnFilterTrap(Task& task, const Call& call) {
  // The kernel has put the call's number back in place of a result.
  if (arch::SyscallNumber(task.tracee.registers()) == call.number && task.tracee.HasPendingFault())
    NoteForced(task, SIGSYS);
}

void CorrectOwnFilterTrap(Task& task, siginfo_t& info) {
  if (info.si_signo == SIGSYS && IsFault(info) &&
      Address(reinterpret_cast<uint64_t>(info.si_call_addr)) == kAfterInjection) {
    info.si_call_addr = reinterpret_cast<void*>(task.started_with().ip().value());
  }
}

}  // namespace flakerec
