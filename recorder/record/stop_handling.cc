#include "recorder/record/stop_handling.h"

#include <sys/ptrace.h>

#include <exception>
#include <string>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/os/seccomp_filter.h"
#include "recorder/probe/system_libraries.h"
#include "recorder/record/buffering.h"
#include "recorder/record/detach.h"
#include "recorder/record/directing.h"
#include "recorder/record/dispatch.h"
#include "recorder/record/exec.h"
#include "recorder/record/exit.h"
#include "recorder/record/instructions.h"
#include "recorder/record/interruption.h"
#include "recorder/record/mapped_files.h"
#include "recorder/record/restart.h"
#include "recorder/record/running.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/signals.h"
#include "recorder/record/split_update.h"
#include "recorder/record/syscalls.h"
#include "recorder/record/threads.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using Kind = Stop::Kind;
using Phase = Task::Phase;

// Before the first exec, and in a program that cannot be recorded.
void PassThrough(Tree& tree, Task& task, const Stop& stop) {
  if (stop.kind() == Kind::kSpawn) return HandleSpawn(tree, task);
  if (stop.kind() == Kind::kGroupStop) return task.tracee.Resume(ResumeMode::kListen);
  if (stop.kind() != Kind::kSignal) return task.tracee.Resume(ResumeMode::kRun);

  const siginfo_t info = task.tracee.ReadSignalInfo();
  if (info.si_signo != SIGSYS || !IsFault(info) || info.si_errno != kSeccompTrapCookie) {
    return task.tracee.Resume(ResumeMode::kRun, EmulateUnrecorded(task, info) ? 0 : info.si_signo);
  }
  Registers registers = task.tracee.registers();
  const syscalls::Arguments arguments = arch::SyscallArguments(registers);
  registers[Register::kRax] = Inject(task, task.tracee.syscall_number(), arguments);
  task.tracee.set_registers(registers);
  task.tracee.Resume(ResumeMode::kRun);
}

// A thread in the C library is most likely on its way from one syscall to the next, unless it is
// found running a second time. On one CPU, Linux would not switch so soon either.
bool IsTooEarlyForRace(Tree& tree, Task& task) {
  const Address ip = task.tracee.registers().ip();
  const FileRegion* region = task.space->files.At(ip);
  const bool is_in_library =
      kBufferCodeRange.Contains(ip) || (region != nullptr && IsSystemLibrary(region->file->name));
  return tree.turns.policy().SeeksRace(task.id()) &&
         (is_in_library || (!tree.director && SharesOnlyCpu(tree, task))) &&
         std::exchange(task.interrupted_run, task.started_at) != task.started_at;
}

void HandleInterrupt(Tree& tree, Task& task, bool is_group_stop) {
  task.interrupt_sent = false;
  ReleaseHeldSignal(task);
  if (is_group_stop) task.tracee.set_owes_group_stop(true);
  const bool must_stop =
      task.tracee.owes_group_stop() || tree.stopping || task.detach == Task::Detach::kWanted;
  if (std::exchange(task.seeks_free_lock, false) && !must_stop && IsUnmoved(task) &&
      !task.tracee.HasPendingFault()) {
    RecordPosition(tree, task, Seek::kFreeLock);
    return Yield(tree, task);
  }
  // On a busy machine, a whole slice may pass before the thread gets a core.
  if (!must_stop && task.group->holders.size() == 1 &&
      (IsUnmoved(task) || IsTooEarlyForRace(tree, task))) {
    Turns::Renew(task);
    tree.turns.policy().NoteIdleInterrupt();
    tree.turns.ConsiderShortSlice(task);
  }
  if (!(must_stop || Turns::MustYield(task)) || IsPastDispatchedCall(task) ||
      task.tracee.HasPendingFault()) {
    return RunOnUnaffected(tree, task);
  }
  const bool seeks_race =
      !must_stop && !IsUnmoved(task) && tree.turns.policy().SeeksRace(task.id());
  RecordPosition(tree, task, seeks_race ? Seek::kRace : Seek::kNothing);
  if (seeks_race)
    BeginSplitUpdate(tree, task,
                     task.memory().Read({task.tracee.registers().ip(), arch::kMaxInstructionSize}));
  Yield(tree, task);
}

void HandleRunning(Tree& tree, Task& task, const Stop& stop) {
  UnmaskHeldSignal(task);
  switch (stop.kind()) {
    case Kind::kSeccomp:
      return EnterCall(tree, task, Call::Origin::kSeccompStop);
    case Kind::kSyscall:
      return EnterCall(tree, task, Call::Origin::kEntryStop);
    case Kind::kSignal:
      return HandleSignal(tree, task);
    default:
      return HandleInterrupt(tree, task, stop.kind() == Kind::kGroupStop);
  }
}

void HandleWithTurn(Tree& tree, Task& task, const Stop& stop) {
  if (task.phase == Phase::kRunning) return HandleRunning(tree, task, stop);
  if (stop.kind() == Kind::kSpawn) return HandleSpawn(tree, task);
  if (task.phase == Phase::kInCall) return LeaveCall(tree, task);
  // The handler may have been removed while the thread waited for its turn.
  if (!AdvanceCall(tree, task, stop)) return HandleSignal(tree, task);
  if (task.call.value().blocks) tree.turns.Release(task);
}

void Dispatch(Tree& tree, Task& task, const Stop& stop) {
  task.tracee.NoteStop(stop);
  if (stop.kind() == Kind::kDead) return HandleDeath(tree, task, stop.status);
  if (stop.kind() == Kind::kExiting) return HandleExiting(tree, task, stop);
  // A report from before the kill, which has woken the thread since.
  if (task.is_ending()) return;
  if (!task.space) return PassThrough(tree, task, stop);

  if (task.phase == Phase::kJobStopped) {
    if (stop.kind() == Kind::kGroupStop && task.detach != Task::Detach::kWanted) {
      return task.tracee.Resume(ResumeMode::kListen);
    }
    return Yield(tree, task);
  }
  if (task.call && AdvanceCall(tree, task, stop)) return;
  if (task.has_turn) return HandleWithTurn(tree, task, stop);
  task.parked = stop;
  task.has_used_slice = false;
  tree.turns.Want(task);
}

void HandleExecStop(Tree& tree, const Stop& stop) {
  const ThreadId former_id = FindExecCaller(tree, stop);
  Task& task = TakeOverProcess(tree, stop, former_id);
  task.tracee.NoteStop(stop);
  HandleExec(tree, task, former_id);
}

// After an error of ours the trace ends, and the thread goes on as well as it can.
void Rescue(Tree& tree, Task& task) {
  if (!task.space || task.is_ending() || task.phase == Phase::kRunning) {
    ptrace(PTRACE_CONT, Raw(task.id()), 0, 0);
  } else if (task.phase == Phase::kEnteringCall) {
    StartCall(tree, task);
  } else {
    DropCall(tree, task);
    Yield(tree, task);
  }
}

// In a page fault or a buffered call that no interrupt ends. It may be waiting for another thread
// of the test, which serves a FUSE file system, say. No disk is as slow as this.
bool IsStuckInKernel(const Task& task) {
  constexpr Nanoseconds kPatience = 3 * kSecond;
  return task.interrupt_sent && Now() - task.interrupt_sent_at > kPatience &&
         SchedulerState(task.id()) == 'D';
}

template <class Action>
void Guard(Tree& tree, ThreadId id, Action action) {
  try {
    try {
      action();
    } catch (const TraceeGone&) {
      throw;
    } catch (const std::exception& error) {
      tree.journal.Abandon(std::string("internal error: ") + error.what());
      if (Task* task = tree.Find(id)) Rescue(tree, *task);
    }
  } catch (const std::exception&) {
    // The report of its exit follows. It keeps any turn until then, as it may still write memory.
    Task* task = tree.Find(id);
    if (task != nullptr) MarkThreadKilled(tree, *task);
  }
}

}  // namespace

void HandleStop(Tree& tree, const Stop& stop) {
  Task* task = tree.Find(stop.thread);
  if (task == nullptr) {
    tree.unclaimed.push_back(stop);
  } else if (stop.kind() == Kind::kExec) {
    Guard(tree, stop.thread, [&] { HandleExecStop(tree, stop); });
  } else {
    Guard(tree, stop.thread, [&] { Dispatch(tree, *task, stop); });
  }
  SweepUnclaimed(tree);
}

void TakeTurn(Tree& tree, Task& task) {
  if (tree.director && !task.continues_slice) task.cpu_time_at_slice = CpuTimeOf(task.process->id);
  Guard(tree, task.id(), [&] {
    if (const auto stop = std::exchange(task.parked, std::nullopt)) {
      if (stop->kind() == Kind::kExiting) return HandleExiting(tree, task, *stop);
      return HandleWithTurn(tree, task, *stop);
    }
    if (task.phase == Phase::kEnteringCall) return StartCall(tree, task);
    StartRunning(tree, task);
  });
}

void Hurry(Tree& tree, Group& group) {
  constexpr Nanoseconds kNextLook = kMillisecond;
  const bool was_asked = std::exchange(group.slice_over, true);
  group.deadline = Now() + kNextLook;
  for (Task* task : std::vector(group.holders)) {
    Guard(tree, task->id(), [&] {
      if (task->phase == Phase::kInCall) return ReviewSlowCall(tree, *task);
      if (task->phase != Phase::kRunning) return;
      if (IsStuckInKernel(*task)) {
        tree.journal.Abandon("a thread was stuck in the kernel while others had to run");
        LetAllGo(tree);
        return tree.turns.Release(*task);
      }
      const Nanoseconds grace = was_asked ? 0 : tree.turns.policy().Grace(task->id());
      if (grace == 0) return Interrupt(*task);
      // A switch at a syscall is far cheaper than a preemption, so first ask for one.
      RequestStopAtNextCall(*task);
      group.deadline = Now() + grace;
    });
  }
}

}  // namespace flakerec
