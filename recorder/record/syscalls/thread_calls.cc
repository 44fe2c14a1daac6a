#include "recorder/record/syscalls/thread_calls.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <string>

#include "recorder/os/privileges.h"
#include "recorder/record/intercept/own_filter.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/syscalls/descriptors.h"
#include "recorder/record/syscalls/exit_futexes.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

// An untraced child would have our patches, and nobody to handle their traps.
void KeepChildTraced(const Task& task, Call& call) {
  constexpr uint64_t kUntraced = CLONE_UNTRACED;
  if (call.number == SYS_clone) {
    call.kernel_arguments[0] &= ~kUntraced;
    return;
  }
  const auto flags = task.memory().Load<uint64_t>(call.arguments[0]);
  if ((flags & kUntraced) == 0 || call.arguments[1] > kPageSize) return;
  task.memory().Write(kInjectionData,
                      task.memory().Read({Address(call.arguments[0]), call.arguments[1]}));
  task.memory().Store(kInjectionData, flags & ~kUntraced);
  call.kernel_arguments[0] = kInjectionData.value();
}

// A setuid program would gain nothing while it is traced, so the thread is let go first.
void EnterExec(RecordSession& session, Task& task, const Call& call) {
  if (!session.uses_dispatch || !TracingWithholdsPrivileges()) return;
  const bool has_folder = call.number == SYS_execveat;
  const std::string path = task.memory().ReadString(Address(call.arguments[has_folder ? 1 : 0]));
  const int folder = has_folder ? static_cast<int>(call.arguments[0]) : AT_FDCWD;
  if (RaisesPrivileges(PathForRecorder(task, folder, path)))
    session.RequestDetach(task, task, "the test has started the setuid program " + path);
}

}  // namespace

void EnterThreadCall(RecordSession& session, Task& task, Call& call) {
  if (call.number == SYS_sched_getaffinity || call.number == SYS_sched_setaffinity ||
      (IsSpawning(call.number) &&
       (ReadCloneArguments(task.memory(), call).flags & CLONE_THREAD) == 0)) {
    session.shared_core.Release();
  }
  switch (call.number) {
    case SYS_clone:
    case SYS_clone3:
      return KeepChildTraced(task, call);
    case SYS_execve:
    case SYS_execveat:
      NoteExecFutexes(task);
      return EnterExec(session, task, call);
    case SYS_seccomp:
    case SYS_prctl:
      return EnterFilterCall(session, task, call);
    case SYS_rseq:
      // Threads that run in parallel need the real thing.
      if (!session.lets_all_go || HasRseq(task)) call.emulated_result = EmulateRseq(task, call);
      return;
    case SYS_sched_yield:
      if (Turns::HasRival(task) && !task.process->has_own_filter) call.emulated_result = 0;
      session.turns.policy().NoteSwitchAtSyscall(task.id());
      return;
    default:
      return;
  }
}

void LeaveThreadCall(Task& task, const Call& call, int64_t result, EventBuilder& event) {
  if (syscalls::IsError(result)) return;
  if (arch::SetsThreadPointers(call.number))
    return event.Add(effect::SetRegisters{task.tracee.registers()});
  if (IsSpawning(call.number)) {
    if ((call.clone.flags & CLONE_VM) != 0) return;
    if ((call.clone.flags & CLONE_PARENT_SETTID) != 0)
      event.AddMemory({Address(call.clone.parent_tid), 4});
    if ((call.clone.flags & CLONE_PIDFD) != 0) event.AddMemory({Address(call.clone.pidfd), 4});
    return;
  }
  switch (call.number) {
    case SYS_set_tid_address:
      task.state<ExitFutexAddresses>().cleared_word = Address(call.arguments[0]);
      return;
    case SYS_rseq:
      if (!HasRseq(task)) event.AddMemory({Address(call.arguments[0]), sizeof(uint64_t)});
      return PublishCpu(task, event);
    case SYS_sched_setaffinity:
      return PublishCpu(task, event);
    case SYS_seccomp:
    case SYS_prctl:
      if (call.number == SYS_prctl && call.arguments[0] == PR_SET_NAME)
        return RecordThreadName(task.id(), event);
      task.process->has_own_filter |= InstallsFilter(call);
      return;
    default:
      return;
  }
}

}  // namespace flakerec
