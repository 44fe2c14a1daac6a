#include "recorder/record/detach.h"

#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <map>
#include <set>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/os/seccomp_filter.h"
#include "recorder/record/dispatch.h"
#include "recorder/record/exit.h"
#include "recorder/record/native_state.h"
#include "recorder/record/running.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/syscalls.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using Detach = Task::Detach;
using kernel::SignalBit;

// For a thread that is slow to stop, or stuck in the kernel.
constexpr Nanoseconds kPatienceWithStops = 500 * kMillisecond;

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

bool OutrankOwnFilter(Tree& tree, Task& task) {
  const Descriptor process(static_cast<int>(syscall(SYS_pidfd_open, Raw(task.process->id), 0)));
  // With a filter whose listener we cannot reach, the thread would be lost. This copy is a trial.
  if (!process.valid() || (!CopyDescriptor(process, -1).valid() && errno != EBADF)) return false;
  const int64_t listener = InstallNotifyingFilter(task);
  if (listener < 0) return false;
  tree.approvers.emplace_back(CopyDescriptor(process, listener));
  Inject(task, SYS_close, {static_cast<uint64_t>(listener)});
  return true;
}

// The kernel chooses between a restart and EINTR on its way out of a signal stop.
void LeaveRestartToKernel(Task& task, int64_t code) {
  const Registers entry = task.tracee.registers();
  RemoteSyscalls(task.tracee).ReachSignalStop();
  task.tracee.set_registers(arch::RegistersAfterSyscall(entry, code));
  task.tracee.set_syscall_number(entry[Register::kRax]);
}

void Depart(Tree& tree, Task& task, int wait_status, int signal = 0) {
  tree.shared_core.Release();
  tree.detached.try_emplace(task.process->id, StartTime(task.process->id));
  task.tracee.Resume(ResumeMode::kDetach, signal);
  task.detach = Detach::kDone;
  tree.has_detaching = true;
  RecordDeparture(tree, task, wait_status);
}

// Returns the signal for the thread to leave with. One must be pending that no other can take.
int TakeSignal(Task& task) {
  task.tracee.Resume(ResumeMode::kRun);
  if (task.tracee.Wait().kind() != Stop::Kind::kSignal) return 0;
  const siginfo_t info = ReadSignal(task);
  task.tracee.WriteSignalInfo(info);
  return info.si_signo;
}

uint64_t TakeableSignalsOfProcess(ThreadId thread) {
  return ReadStatusField(thread, "ShdPnd", 16) & ~ReadStatusField(thread, "SigBlk", 16);
}

// Only the recorder can give a signal that it has sent again its first sender's details. And one
// that waits for the leader would go to whichever thread left first.
bool MustTakeSignal(const Task& task, const std::vector<Task*>& ready) {
  if (HasResentSignal(task)) return true;
  // The kernel may yet drop one of these, or a timer's, and the thread would run on without a stop.
  const uint64_t job_control = SignalBit(SIGSTOP) | SignalBit(SIGTSTP) | SignalBit(SIGTTIN) |
                               SignalBit(SIGTTOU) | SignalBit(SIGCONT);
  const auto is_sibling = [&](const Task* other) { return other->process == task.process; };
  return task.is_leader() && !task.process->has_set_timer &&
         (TakeableSignalsOfProcess(task.id()) & ~job_control) != 0 &&
         std::cmp_equal(std::ranges::count_if(ready, is_sibling),
                        ReadStatusField(task.id(), "Threads", 10));
}

// As a thread leaves its stop, it takes any signal that is pending for its process. So the next
// one waits until it has run, and until such signals have gone to the threads that they were for.
void AwaitRunning(ThreadId thread, uint64_t times_scheduled, Nanoseconds deadline) {
  const auto is_behind = [&] {
    return (SchedulerState(thread) == 'R' && TimesScheduled(thread) == times_scheduled) ||
           TakeableSignalsOfProcess(thread) != 0;
  };
  while (Now() < deadline && is_behind()) sched_yield();
}

// Threads that go back to sleep send no signal, so they go before those that might. The leader is
// the first of the latter, or of all if a signal may come anyway: the kernel passes over it while
// it is stopped.
void SortForDeparture(std::vector<Task*>& tasks) {
  std::set<const Task*> urgent;
  for (const Task* task : tasks) {
    if (task->is_leader() &&
        (task->process->has_set_timer || TakeableSignalsOfProcess(task->id()) != 0))
      urgent.insert(task);
  }
  std::ranges::stable_sort(tasks, {}, [&](const Task* task) {
    if (task->is_leader()) return urgent.contains(task) ? 0 : 2;
    return task->restart_code ? 1 : 3;
  });
}

// The others replay without the thread, unless it can change their memory or it gives the verdict.
void RecordCause(Tree& tree, const Task& task) {
  const auto request = std::ranges::find(tree.detach_requests, task.id(), &DetachRequest::target);
  if (request == tree.detach_requests.end()) return;
  if (Turns::IsAlone(task) && tree.parents.contains(task.process->id)) {
    tree.journal.Warn(request->cause + "; its later steps and output are not in the trace");
    tree.journal.MarkIncomplete();
  } else {
    tree.journal.Abandon(request->cause);
  }
}

bool MakeReady(Tree& tree, Task& task) {
  if (!tree.uses_dispatch && !OutrankOwnFilter(tree, task)) {
    task.detach = Detach::kImpossible;
    return false;
  }
  RecordCause(tree, task);
  const bool is_first = !std::exchange(task.space->runs_in_parallel, true);
  RestoreNativeState(task);
  if (is_first && !task.process->is_dumpable) Inject(task, SYS_prctl, {PR_SET_DUMPABLE, 0});
  DisableDispatch(task);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  if (task.restart_code) LeaveRestartToKernel(task, *task.restart_code);
  task.detach = Detach::kReady;
  task.ready_since = Now();
  task.phase = Task::Phase::kStopped;
  tree.has_detaching = true;
  tree.turns.Release(task);
  return true;
}

// A lone thread keeps the buffer, without which each of its calls would stop.
bool StopTakingTurns(Tree& tree, Task& task) {
  const bool is_alone = Turns::IsAlone(task);
  if (is_alone && !task.traps_instructions) return false;
  tree.shared_core.Release();
  task.space->runs_in_parallel |= !is_alone;
  RestoreNativeState(task);
  task.space->site_stops.clear();
  tree.turns.Leave(task);
  tree.turns.Join(task, nullptr);
  Yield(tree, task);
  return true;
}

// Not one that waits for others itself, or whose call has done part of its work and must finish.
bool CanGoNow(const Task& task) {
  return task.detach == Detach::kWanted && !task.is_ending() &&
         !(task.call && (task.call->awaits_detach || task.call->transferred != 0 ||
                         (task.call->clone.flags & CLONE_VFORK) != 0));
}

// LeakSanitizer's emulated attachments would be lost.
void WantAll(Tree& tree) {
  if (std::ranges::any_of(tree.tasks,
                          [](const auto& entry) { return entry.second->debugger.has_value(); }))
    return;
  for (const auto& [id, task] : tree.tasks) {
    if (task->detach == Detach::kNone && task->space) task->detach = Detach::kWanted;
  }
}

void InterruptWanted(Tree& tree) {
  for (const auto& [id, task] : tree.tasks) {
    if (!CanGoNow(*task) || task->parked || task->phase == Task::Phase::kStopped ||
        task->phase == Task::Phase::kEnteringCall) {
      continue;
    }
    task->process->woken_at = Now();
    Interrupt(*task);
  }
}

bool IsOnItsWay(const Task& task) {
  return CanGoNow(task) || (task.detach == Detach::kReady && !task.is_ending());
}

std::vector<Task*> ThreadsToDetach(const Tree& tree) {
  std::set<ThreadId> unready;
  std::set<ThreadId> leaving;
  std::set<ThreadId> leaving_with_threads;
  for (const auto& [id, task] : tree.tasks) {
    // One that is restarting may have taken a signal, which can only be passed to a traced thread.
    if (CanGoNow(*task) || task->phase == Task::Phase::kRestarting)
      unready.insert(task->process->id);
    if (!IsOnItsWay(*task)) continue;
    leaving.insert(task->process->id);
    if (!task->is_leader()) leaving_with_threads.insert(task->process->id);
  }
  for (const auto& [child_id, parent_id] : tree.parents) {
    const Task* child = tree.Find(child_id);
    const Task* parent = tree.Find(parent_id);
    if (parent == nullptr || !leaving.contains(parent->process->id)) continue;
    // While its parent is stopped, a child's SIGCHLD would go to another thread. And one that
    // shares its memory may attach to it, as LeakSanitizer's does, which fails while we are its
    // tracer.
    if (leaving_with_threads.contains(parent->process->id) ||
        (child != nullptr && child->space == parent->space)) {
      unready.insert(child_id);
    }
  }
  std::vector<Task*> ready;
  for (const auto& [id, task] : tree.tasks) {
    if (task->detach == Detach::kReady && !task->is_ending() &&
        (!unready.contains(task->process->id) || Now() - task->ready_since > kPatienceWithStops)) {
      ready.push_back(task.get());
    }
  }
  return ready;
}

void DetachReadyProcesses(Tree& tree) {
  std::vector<Task*> ready = ThreadsToDetach(tree);
  std::map<const Task*, int> signals;
  for (Task* task : ready) {
    try {
      if (MustTakeSignal(*task, ready)) signals[task] = TakeSignal(*task);
    } catch (const TraceeGone&) {
      MarkThreadKilled(tree, *task);
    }
  }
  SortForDeparture(ready);
  const Nanoseconds deadline = Now() + kPatienceWithStops;
  for (Task* task : ready) {
    if (task->is_ending()) continue;
    try {
      const uint64_t times_scheduled = TimesScheduled(task->id());
      const bool has_siblings = ReadStatusField(task->id(), "Threads", 10) > 1;
      Depart(tree, *task, 0, signals[task]);
      if (has_siblings) AwaitRunning(task->id(), times_scheduled, deadline);
    } catch (const TraceeGone&) {
      MarkThreadKilled(tree, *task);
    }
  }
}

void ResumeCallers(Tree& tree, bool any_is_wanted) {
  // A thread may be stuck in the kernel.
  constexpr Nanoseconds kPatience = 5 * kSecond;
  std::erase_if(tree.detach_requests, [&](const DetachRequest& request) {
    Task* target = tree.Find(request.target);
    const bool is_wanted =
        target != nullptr && (target->detach == Detach::kWanted || IsOnItsWay(*target));
    // A caller that is about to go itself may then attach to any other thread, unseen.
    if ((is_wanted || (tree.lets_all_go && any_is_wanted)) && Now() - request.since < kPatience)
      return false;
    if (is_wanted && target->detach == Detach::kWanted && !tree.lets_all_go)
      target->detach = Detach::kImpossible;
    Task* caller = tree.Find(request.caller);
    if (caller != nullptr && caller->call && std::exchange(caller->call->awaits_detach, false))
      tree.turns.Want(*caller);
    return true;
  });
}

}  // namespace

bool CanDetach(const Tree& tree) { return tree.uses_dispatch || !HasSeccompFilter(); }

void RequestDetach(Tree& tree, Task& caller, Task& target, const std::string& cause) {
  target.detach = Detach::kWanted;
  caller.call.value().awaits_detach = &caller != &target;
  tree.detach_requests.push_back({caller.id(), target.id(), Now(), cause});
  tree.has_detaching = true;
}

void LetAllGo(Tree& tree) { tree.lets_all_go = true; }

void TakeCallBack(Tree& tree, Task& task, std::optional<int64_t> interrupted) {
  const Call& call = task.call.value();
  if (interrupted && call.scratch.size != 0) {
    // The call has written the time that is left there.
    call.outputs.Collect(task.id(), task.memory(), *interrupted);
    // The kernel would go on with the descriptors in scratch memory.
    if (call.number == SYS_poll) interrupted = kernel::kRestartUnlessHandled;
  }
  task.restart_code = interrupted;
  task.tracee.set_registers(call.entry);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  task.tracee.WriteSignalMask(task.blocked_signals);
  DropCall(tree, task);
  Yield(tree, task);
}

bool LetGoIfWanted(Tree& tree, Task& task) {
  if (task.detach == Detach::kWanted) return MakeReady(tree, task);
  return tree.lets_all_go && !tree.uses_dispatch && StopTakingTurns(tree, task);
}

void DetachToDie(Tree& tree, Task& task, int signal) {
  MarkKilled(tree, *task.process);
  Depart(tree, task, signal);
}

std::optional<Nanoseconds> ReviewDetaching(Tree& tree) {
  const bool detaches_all = tree.lets_all_go && tree.uses_dispatch;
  if (!tree.has_detaching && !detaches_all) return std::nullopt;
  if (detaches_all) WantAll(tree);
  DetachReadyProcesses(tree);
  std::vector<Task*> gone;
  for (const auto& [id, task] : tree.tasks) {
    if (task->detach == Detach::kDone) gone.push_back(task.get());
  }
  for (Task* task : gone) HandleDeath(tree, *task, 0);
  // Another stop may swallow an interrupt.
  if (Now() >= tree.next_detach_interrupt) {
    InterruptWanted(tree);
    tree.next_detach_interrupt = Now() + kMillisecond;
  }
  const bool any_is_wanted =
      std::ranges::any_of(tree.tasks, [](const auto& entry) { return IsOnItsWay(*entry.second); });
  ResumeCallers(tree, any_is_wanted);
  tree.has_detaching = any_is_wanted || !tree.detach_requests.empty();
  return tree.has_detaching ? std::optional(tree.next_detach_interrupt) : std::nullopt;
}

}  // namespace flakerec
