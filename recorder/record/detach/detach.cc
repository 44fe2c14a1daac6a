#include "recorder/record/detach/detach.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <list>
#include <utility>
#include <vector>

#include "recorder/os/call_approver.h"
#include "recorder/os/proc.h"
#include "recorder/os/seccomp_filter.h"
#include "recorder/record/detach/departure_order.h"
#include "recorder/record/detach/native_state.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/lifecycle/exit.h"
#include "recorder/record/syscalls/ptrace_emulation.h"
#include "recorder/record/syscalls/traced_call.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

struct Detaching {
  bool is_under_way = false;
  Nanoseconds next_interrupt = 0;
  std::list<CallApprover> approvers;
};

struct TakenBack {
  int64_t restart_code = 0;  // With which the kernel had interrupted the call, if it had.
};

// Returns the listener's descriptor in the thread's process, or an error.
int64_t InstallNotifyingFilter(Task& task) {
  constexpr uint64_t kWaitKillably = 1 << 5;  // Since Linux 5.19.
  const SeccompFilter filter =
      SeccompFilter::Notifying({kBufferCodeRange.start, preload::kUntracedSize});
  const Address steps = kInjectionData + sizeof(sock_fprog);
  const std::vector<sock_filter>& program = filter.program();
  task.memory().Write(steps, {reinterpret_cast<const uint8_t*>(program.data()),
                              program.size() * sizeof(sock_filter)});
  task.memory().Store(kInjectionData, sock_fprog{static_cast<uint16_t>(program.size()),
                                                 reinterpret_cast<sock_filter*>(steps.value())});
  const auto install = [&](uint64_t flags) {
    return Inject(task, SYS_seccomp,
                  {SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER | flags,
                   kInjectionData.value()});
  };
  const int64_t listener = install(kWaitKillably);
  return listener == -EINVAL ? install(0) : listener;
}

Descriptor CopyDescriptor(const Descriptor& process, int64_t number) {
  return Descriptor(static_cast<int>(syscall(SYS_pidfd_getfd, process.get(), number, 0)));
}

bool OutrankOwnFilter(RecordSession& session, Task& task) {
  const Descriptor process(static_cast<int>(syscall(SYS_pidfd_open, Raw(task.process->id), 0)));
  // With a filter whose listener we cannot reach, the thread would be lost. This copy is a trial.
  if (!process.valid() || (!CopyDescriptor(process, -1).valid() && errno != EBADF)) return false;
  const int64_t listener = InstallNotifyingFilter(task);
  if (listener < 0) return false;
  session.state<Detaching>().approvers.emplace_back(CopyDescriptor(process, listener));
  Inject(task, SYS_close, {static_cast<uint64_t>(listener)});
  return true;
}

// The kernel chooses between a restart and EINTR on its way out of a signal stop.
void LeaveRestartToKernel(Task& task, int64_t code) {
  const Registers entry = task.tracee.registers();
  RemoteSyscalls(task.tracee).ReachSignalStop();
  task.tracee.set_registers(arch::RegistersAfterSyscall(entry, code));
  task.tracee.set_syscall_number(arch::SyscallNumber(entry));
}

// The others replay without the thread, unless it can change their memory or it gives the verdict.
void RecordCause(RecordSession& session, const Task& task) {
  const auto request =
      std::ranges::find(session.detach_requests, task.id(), &DetachRequest::target);
  if (request == session.detach_requests.end()) return;
  if (Turns::IsAlone(task) && session.parents.contains(task.process->id)) {
    session.journal.Warn(request->cause + "; its later steps and output are not in the trace");
    session.journal.MarkIncomplete();
  } else {
    session.journal.Abandon(request->cause);
  }
}

bool MakeReady(RecordSession& session, Task& task) {
  if (!session.uses_dispatch && !OutrankOwnFilter(session, task)) {
    task.detach = Detach::kImpossible;
    return false;
  }
  RecordCause(session, task);
  const bool is_first = !std::exchange(task.space->runs_in_parallel, true);
  RestoreNativeState(session, task);
  if (is_first && !task.process->is_dumpable) Inject(task, SYS_prctl, {PR_SET_DUMPABLE, 0});
  DisableDispatch(task);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  const int64_t restart_code = task.state<TakenBack>().restart_code;
  if (restart_code != 0) LeaveRestartToKernel(task, restart_code);
  MarkReady(task, restart_code != 0);
  session.state<Detaching>().is_under_way = true;
  return true;
}

// A lone thread keeps the buffer, without which each of its calls would stop.
bool StopTakingTurns(RecordSession& session, Task& task) {
  const bool is_alone = Turns::IsAlone(task);
  if (is_alone && !task.traps_instructions) return false;
  session.shared_core.Release();
  task.space->runs_in_parallel |= !is_alone;
  RestoreNativeState(session, task);
  task.space->site_stops.clear();
  session.turns.Join(task, nullptr);
  return true;
}

// LeakSanitizer's emulated attachments would be lost.
void WantAll(RecordSession& session) {
  if (std::ranges::any_of(session.tasks,
                          [](const auto& entry) { return HasEmulatedTracer(*entry.second); }))
    return;
  for (const auto& [id, task] : session.tasks) {
    if (task->detach == Detach::kNone && task->space) task->detach = Detach::kWanted;
  }
}

void InterruptWanted(RecordSession& session) {
  for (const auto& [id, task] : session.tasks) {
    if (!CanGoNow(*task) || task->is_parked() || task->phase() == Phase::kStopped ||
        task->phase() == Phase::kEnteringCall) {
      continue;
    }
    // A call that is at work, such as a long read of a device, would return short. It will soon
    // finish or sleep.
    if (task->phase() == Phase::kInCall && task->scheduler_state() != 'S') continue;
    task->process->woken_at = Now();
    task->Interrupt();
  }
}

void ResumeCallers(RecordSession& session, bool any_is_wanted) {
  // A thread may be stuck in the kernel.
  constexpr Nanoseconds kPatience = 5 * kSecond;
  std::erase_if(session.detach_requests, [&](const DetachRequest& request) {
    Task* target = session.Find(request.target);
    const bool is_wanted =
        target != nullptr && (target->detach == Detach::kWanted || IsOnItsWay(*target));
    // A caller that is about to go itself may then attach to any other thread, unseen.
    if ((is_wanted || (session.lets_all_go && any_is_wanted)) && Now() - request.since < kPatience)
      return false;
    if (is_wanted && target->detach == Detach::kWanted && !session.lets_all_go)
      target->detach = Detach::kImpossible;
    Task* caller = session.Find(request.caller);
    if (caller != nullptr && caller->call && std::exchange(caller->call->awaits_detach, false))
      session.turns.Want(*caller);
    return true;
  });
}

}  // namespace

void TakeCallBack(RecordSession& session, Task& task) {
  const Call& call = task.call.value();
  int64_t code = call.interrupted_result;
  if (code != 0 && call.scratch.size != 0) {
    // The call has written the time that is left there.
    call.outputs.Collect(task.id(), task.memory(), code);
    // The kernel would go on with the descriptors in scratch memory.
    if (call.number == SYS_poll) code = kernel::kRestartUnlessHandled;
  }
  task.state<TakenBack>().restart_code = code;
  task.tracee.set_registers(call.entry);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  task.tracee.WriteSignalMask(task.blocked_signals);
  DropCall(session, task);
}

std::optional<Next> LetGoIfWanted(RecordSession& session, Task& task) {
  if (task.detach == Detach::kWanted) {
    if (MakeReady(session, task)) return Action::kBlock;
  } else if (session.lets_all_go && !session.uses_dispatch && StopTakingTurns(session, task)) {
    return Action::kYield;
  }
  return std::nullopt;
}

bool PlanDetaching(RecordSession& session) {
  const bool detaches_all = session.lets_all_go && session.uses_dispatch;
  if (!session.state<Detaching>().is_under_way && session.detach_requests.empty() && !detaches_all)
    return false;
  if (detaches_all) WantAll(session);
  PostDepartures(session);
  return true;
}

void NoteDeparture(RecordSession& session, const Task& task) {
  session.shared_core.Release();
  session.detached.try_emplace(task.process->id, StartTime(task.process->id));
  session.state<Detaching>().is_under_way = true;
}

std::optional<Nanoseconds> FinishDetaching(RecordSession& session) {
  auto& [is_under_way, next_interrupt, approvers] = session.state<Detaching>();
  std::vector<Task*> gone;
  for (const auto& [id, task] : session.tasks) {
    if (task->detach == Detach::kDone) gone.push_back(task.get());
  }
  for (Task* task : gone) HandleDeath(session, *task, 0);
  // Another stop may swallow an interrupt.
  if (Now() >= next_interrupt) {
    InterruptWanted(session);
    next_interrupt = Now() + kMillisecond;
  }
  const bool any_is_wanted = std::ranges::any_of(
      session.tasks, [](const auto& entry) { return IsOnItsWay(*entry.second); });
  ResumeCallers(session, any_is_wanted);
  is_under_way = any_is_wanted || !session.detach_requests.empty();
  return is_under_way ? std::optional(next_interrupt) : std::nullopt;
}

bool IsApprovingCalls(const RecordSession& session) {
  return std::ranges::any_of(session.state<Detaching>().approvers, &CallApprover::is_needed);
}

}  // namespace flakerec
