#include "recorder/record/threads.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <optional>
#include <system_error>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/os/prompt_waking.h"
#include "recorder/record/exec.h"
#include "recorder/record/exit.h"
#include "recorder/record/own_filter.h"
#include "recorder/record/rseq.h"
#include "recorder/record/running.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

constexpr uint64_t kClearSignalHandlers = uint64_t{1} << 32;

void Inherit(Tree& tree, const Task& parent, Task& child, const kernel::CloneArguments& clone) {
  auto has = [&](uint64_t flag) { return (clone.flags & flag) != 0; };
  child.process = parent.process;
  if (!has(CLONE_THREAD)) {
    child.process = std::make_shared<Process>(*parent.process);
    child.process->id = child.id();
    if (!has(CLONE_SIGHAND)) {
      child.process->actions = std::make_shared<SignalActions>(*parent.process->actions);
    }
    if (has(kClearSignalHandlers)) child.process->actions->ResetHandlers();
    ++tree.process_count;
    tree.parents[child.id()] = parent.id();
  }
  child.outputs =
      has(CLONE_FILES) ? parent.outputs : std::make_shared<OutputDescriptors>(*parent.outputs);
  child.blocked_signals = parent.blocked_signals;
  child.traps_instructions = parent.traps_instructions;
  if (has(CLONE_CHILD_CLEARTID)) child.cleared_at_exit = Address(clone.child_tid);
  if (!has(CLONE_VM)) child.rseq = parent.rseq;

  const bool shares_memory =
      has(CLONE_VM) || (parent.space && parent.space->files.AnyFile([](const MappedFile& file) {
        return file.shared_writable;
      }));
  tree.turns.Join(child, parent.space && shares_memory ? parent.group : nullptr);
  if (has(CLONE_THREAD)) {
    tree.hit_budget.NoteThread();
    parent.space->has_had_threads = true;
  }
  tree.turns.policy().NoteBirth(child.id(), Now());
  if (tree.director)
    tree.director->NoteBirth(child.id(), parent.id(),
                             child.group == parent.group && !has(CLONE_VFORK));
  if (!has(CLONE_VM)) child.unexplored_frames = Task::Frames::kOwn;
}

Registers ChildRegisters(const Task& parent, Task& child) {
  const Registers given = child.tracee.registers();
  Registers registers = arch::RegistersAfterSyscall(parent.call.value().entry, 0);
  for (const Register name : {Register::kRsp, Register::kFsBase}) registers[name] = given[name];
  return registers;
}

// Returns false if the child was killed before it could run, or must run unrecorded.
bool AwaitChild(Tree& tree, const Task& parent, Task& child, uint64_t flags) {
  for (auto stop = tree.unclaimed.rbegin(); stop != tree.unclaimed.rend(); ++stop) {
    if (stop->thread == child.id()) tree.stops.PutBack(*stop);
  }
  std::erase_if(tree.unclaimed, [&](const Stop& stop) { return stop.thread == child.id(); });
  try {
    child.tracee.set_owes_group_stop(child.tracee.Wait().kind() == Stop::Kind::kGroupStop);
    child.tracee.registers();
    child.space = parent.space;
    if (parent.space && (flags & CLONE_VM) == 0) {
      child.space.reset();
      child.space = std::make_shared<AddressSpace>(child.id(), *parent.space);
      child.space->scratch.ReturnAll();
    }
    return true;
  } catch (const std::system_error& error) {
    tree.journal.Abandon(error.what());
    tree.turns.Leave(child);
    tree.turns.Join(child, nullptr);
    Registers registers = ChildRegisters(parent, child);
    child.unrecorded_patches = parent.space->patches;
    registers.set_ip(parent.space->patches.RunningAddress(registers.ip()));
    child.tracee.set_registers(registers);
    child.tracee.Resume(ResumeMode::kRun);
    return false;
  } catch (const TraceeGone&) {
    child.phase = Task::Phase::kKilled;
    return false;
  }
}

void RecordSpawn(Tree& tree, const Task& parent, Task& child, const kernel::CloneArguments& clone) {
  const Registers registers = ChildRegisters(parent, child);
  child.tracee.set_registers(registers);

  child.recorded_as = child.id();
  Entry entry(tree.journal, child,
              event::Spawn{parent.id(), child.process->id, (clone.flags & CLONE_VM) != 0});
  entry.Add(effect::SetRegisters{registers});
  if ((clone.flags & CLONE_CHILD_SETTID) != 0) entry.AddMemory({Address(clone.child_tid), 4});
  // The child may run before the parent's call returns, and these may be in memory that it sees.
  if ((clone.flags & CLONE_PARENT_SETTID) != 0) entry.AddMemory({Address(clone.parent_tid), 4});
  if ((clone.flags & CLONE_PIDFD) != 0) entry.AddMemory({Address(clone.pidfd), 4});
  entry.Commit();
}

// A program that cannot be recorded makes its calls unseen, so all that is known is the child's id.
void AdoptUnrecordedChild(Tree& tree, Task& parent, Task& child) {
  Inherit(tree, parent, child, {});
  child.unrecorded_patches = parent.unrecorded_patches;
  if (AwaitChild(tree, parent, child, 0)) child.tracee.Resume(ResumeMode::kRun);
  parent.tracee.Resume(ResumeMode::kRun);
}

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

}  // namespace

bool IsSpawning(uint64_t number) {
  return number == SYS_clone || number == SYS_clone3 || number == SYS_fork || number == SYS_vfork;
}

kernel::CloneArguments ReadCloneArguments(const Task& task, const Call& call) {
  kernel::CloneArguments clone{};
  if (call.number == SYS_clone3)
    return task.memory().Load<kernel::CloneArguments>(call.arguments[0]);
  if (call.number == SYS_vfork) clone.flags = CLONE_VM | CLONE_VFORK;
  if (call.number == SYS_clone) {
    clone.flags = static_cast<uint32_t>(call.arguments[0]);
    clone.pidfd = clone.parent_tid = call.arguments[2];
    clone.child_tid = call.arguments[3];
  }
  return clone;
}

void EnterThreadCall(Tree& tree, Task& task, Call& call) {
  if (call.number == SYS_sched_getaffinity || call.number == SYS_sched_setaffinity ||
      (IsSpawning(call.number) && (ReadCloneArguments(task, call).flags & CLONE_THREAD) == 0)) {
    tree.shared_core.Release();
  }
  switch (call.number) {
    case SYS_clone:
    case SYS_clone3:
      return KeepChildTraced(task, call);
    case SYS_execve:
    case SYS_execveat:
      call.last_words = LastWords(task, false);
      return EnterExec(tree, task, call);
    case SYS_seccomp:
    case SYS_prctl:
      return EnterFilterCall(tree, task, call);
    case SYS_rseq:
      // Threads that run in parallel need the real thing.
      if (!tree.lets_all_go || task.rseq) call.emulated_result = EmulateRseq(task, call);
      return;
    case SYS_sched_yield:
      if (Turns::HasRival(task) && !task.process->has_own_filter) call.emulated_result = 0;
      tree.turns.policy().NoteSwitchAtSyscall(task.id());
      return;
    default:
      return;
  }
}

void LeaveThreadCall(Task& task, const Call& call, int64_t result, Entry& entry) {
  if (syscalls::IsError(result)) return;
  if (IsSpawning(call.number)) {
    if ((call.clone.flags & CLONE_VM) != 0) return;
    if ((call.clone.flags & CLONE_PARENT_SETTID) != 0)
      entry.AddMemory({Address(call.clone.parent_tid), 4});
    if ((call.clone.flags & CLONE_PIDFD) != 0) entry.AddMemory({Address(call.clone.pidfd), 4});
    return;
  }
  switch (call.number) {
    case SYS_set_tid_address:
      task.cleared_at_exit = Address(call.arguments[0]);
      return;
    case SYS_set_robust_list:
      task.robust_list = Address(call.arguments[0]);
      return;
    case SYS_rseq:
      if (!task.rseq) entry.AddMemory({Address(call.arguments[0]), sizeof(uint64_t)});
      return PublishCpu(task, entry);
    case SYS_sched_setaffinity:
      return PublishCpu(task, entry);
    case SYS_arch_prctl:
      return entry.Add(effect::SetRegisters{task.tracee.registers()});
    case SYS_seccomp:
    case SYS_prctl:
      if (call.number == SYS_prctl && call.arguments[0] == PR_SET_NAME)
        return RecordThreadName(task.id(), entry);
      task.process->has_own_filter |= InstallsFilter(call);
      return;
    default:
      return;
  }
}

void RecordThreadName(ThreadId thread, Entry& entry) {
  const std::string line = ReadSmallFile(ProcPath(thread, "comm")).value_or("");
  if (!line.empty()) entry.Add(effect::NameThread{thread, line.substr(0, line.size() - 1)});
}

void HandleSpawn(Tree& tree, Task& parent) {
  const ThreadId id{static_cast<int32_t>(parent.tracee.ReadEventMessage())};
  parent.tracee.RequireAlive();
  Task& child = tree.Add(id);
  if (!parent.call) return AdoptUnrecordedChild(tree, parent, child);

  Call& call = *parent.call;
  call.clone = ReadCloneArguments(parent, call);
  Inherit(tree, parent, child, call.clone);
  parent.unexplored_frames = Task::Frames::kShared;
  parent.stack_lent_from = call.entry.sp();
  if (child.group == parent.group && !std::exchange(tree.wakes_promptly, true))
    AskForPromptWaking();
  tree.shared_core.Add(child.id(), parent.id());
  if (AwaitChild(tree, parent, child, call.clone.flags)) {
    RecordSpawn(tree, parent, child, call.clone);
    child.phase = Task::Phase::kStopped;
    tree.turns.Want(child);
  }
  parent.tracee.Resume(ResumeMode::kUntilSyscall);
  if ((call.clone.flags & CLONE_VFORK) != 0) {
    call.blocks = true;
    tree.turns.Release(parent);
  }
}

void ReviewSharedCore(Tree& tree) {
  constexpr size_t kMostThreads = 64;
  if (!tree.shared_core.Review(tree.stops.count()) || tree.process_count != 1 ||
      tree.tasks.size() > kMostThreads || tree.stopping || !tree.journal.active()) {
    return;
  }
  std::vector<ThreadId> threads;
  for (const auto& [id, task] : tree.tasks) {
    // A call that is under way may have had the affinity put right for it.
    const bool may_see =
        task->call && (task->call->behavior->topic == syscalls::Topic::kThreads ||
                       task->call->behavior->topic == syscalls::Topic::kDescriptors);
    if (may_see || !task->space || task->process->status_descriptor) return;
    threads.insert(task->is_leader() ? threads.begin() : threads.end(), id);
  }
  if (!threads.empty()) tree.shared_core.Share(threads);
}

void SweepUnclaimed(Tree& tree) {
  if (tree.unclaimed.empty() ||
      std::any_of(tree.tasks.begin(), tree.tasks.end(), [](const auto& entry) {
        const Task& task = *entry.second;
        return task.phase != Task::Phase::kExited &&
               (!task.space || (task.call && IsSpawning(task.call->number)));
      })) {
    return;
  }
  for (const Stop& stop : tree.unclaimed) {
    if (stop.kind() == Stop::Kind::kDead) continue;
    // A process that we have let go has asked its parent to trace it.
    if (stop.kind() == Stop::Kind::kSignal && tree.detached.contains(stop.thread)) {
      ptrace(PTRACE_DETACH, Raw(stop.thread), 0, stop.signal());
      continue;
    }
    if (stop.kind() != Stop::Kind::kExiting) kill(Raw(stop.thread), SIGKILL);
    ptrace(PTRACE_CONT, Raw(stop.thread), 0, 0);
  }
  tree.unclaimed.clear();
}

}  // namespace flakerec
