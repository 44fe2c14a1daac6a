#include "recorder/record/lifecycle/spawn.h"

#include <sched.h>

#include <memory>
#include <system_error>
#include <utility>

#include "recorder/os/prompt_waking.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/syscalls/exit_futexes.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

constexpr uint64_t kClearSignalHandlers = uint64_t{1} << 32;

struct Waking {
  bool is_prompt = false;
};

void Inherit(RecordSession& session, Task& parent, Task& child,
             const kernel::CloneArguments& clone) {
  auto has = [&](uint64_t flag) { return (clone.flags & flag) != 0; };
  child.process = parent.process;
  if (!has(CLONE_THREAD)) {
    child.process = std::make_shared<Process>(*parent.process);
    child.process->id = child.id();
    if (!has(CLONE_SIGHAND)) {
      child.process->actions = std::make_shared<SignalActions>(*parent.process->actions);
    }
    if (has(kClearSignalHandlers)) child.process->actions->ResetHandlers();
    ++session.process_count;
    session.parents[child.id()] = parent.id();
  }
  child.outputs =
      has(CLONE_FILES) ? parent.outputs : std::make_shared<OutputDescriptors>(*parent.outputs);
  child.blocked_signals = parent.blocked_signals;
  child.traps_instructions = parent.traps_instructions;
  child.traps_timestamps = parent.traps_timestamps;
  if (has(CLONE_CHILD_CLEARTID))
    child.state<ExitFutexAddresses>().cleared_word = Address(clone.child_tid);
  if (!has(CLONE_VM)) InheritRseq(parent, child);

  const bool shares_memory =
      has(CLONE_VM) || (parent.space && parent.space->files.AnyFile([](const MappedFile& file) {
        return file.shared_writable;
      }));
  session.turns.Join(child, parent.space && shares_memory ? parent.group() : nullptr);
  if (has(CLONE_THREAD)) parent.space->has_had_threads = true;
  session.scheduler->OnSpawn(parent, child, clone.flags);
}

Registers ChildRegisters(const Task& parent, Task& child) {
  Registers registers = arch::RegistersAfterSyscall(parent.call.value().entry, 0);
  arch::CopyClonedRegisters(child.tracee.registers(), registers);
  return registers;
}

// There is an answer only for a child that was killed before it could run, or must run unrecorded.
std::optional<Next> AwaitChild(RecordSession& session, const Task& parent, Task& child,
                               uint64_t flags) {
  for (auto stop = session.unclaimed.rbegin(); stop != session.unclaimed.rend(); ++stop) {
    if (stop->thread == child.id()) session.stops.PutBack(*stop);
  }
  std::erase_if(session.unclaimed, [&](const Stop& stop) { return stop.thread == child.id(); });
  try {
    child.tracee.set_owes_group_stop(child.tracee.Wait().kind() == Stop::Kind::kGroupStop);
    child.tracee.registers();
    child.space = parent.space;
    if (parent.space && (flags & CLONE_VM) == 0) {
      child.space.reset();
      child.space = std::make_shared<AddressSpace>(child.id(), *parent.space);
      child.space->scratch.ReturnAll();
    }
    return std::nullopt;
  } catch (const std::system_error& error) {
    session.journal.Abandon(error.what());
    session.turns.Join(child, nullptr);
    Registers registers = ChildRegisters(parent, child);
    child.process->unrecorded_patches = parent.space->patches;
    registers.set_ip(parent.space->patches.RunningAddress(registers.ip()));
    child.tracee.set_registers(registers);
    return Action::kRunUnrecorded;
  } catch (const TraceeGone&) {
    return Action::kMarkKilled;
  }
}

void RecordSpawn(RecordSession& session, const Task& parent, Task& child,
                 const kernel::CloneArguments& clone) {
  const Registers registers = ChildRegisters(parent, child);
  child.tracee.set_registers(registers);

  child.recorded_as = child.id();
  EventBuilder event(session.journal, child,
                     event::Spawn{parent.id(), child.process->id, (clone.flags & CLONE_VM) != 0});
  event.Add(effect::SetRegisters{registers});
  if ((clone.flags & CLONE_CHILD_SETTID) != 0) event.AddMemory({Address(clone.child_tid), 4});
  // The child may run before the parent's call returns, and these may be in memory that it sees.
  if ((clone.flags & CLONE_PARENT_SETTID) != 0) event.AddMemory({Address(clone.parent_tid), 4});
  if ((clone.flags & CLONE_PIDFD) != 0) event.AddMemory({Address(clone.pidfd), 4});
  event.Commit();
}

}  // namespace

Next HandleSpawn(RecordSession& session, Task& parent) {
  const ThreadId id{static_cast<int32_t>(parent.tracee.ReadEventMessage())};
  parent.tracee.RequireAlive();
  Task& child = session.Add(id);
  // A program that cannot be recorded makes its calls unseen, so all that is known is the child's
  // id.
  if (!parent.call) {
    Inherit(session, parent, child, {});
    session.Post(child, AwaitChild(session, parent, child, 0).value_or(Action::kRunUnrecorded));
    return Action::kRunUnrecorded;
  }

  Call& call = *parent.call;
  call.clone = ReadCloneArguments(parent.memory(), call);
  Inherit(session, parent, child, call.clone);
  if (child.group() == parent.group() && !std::exchange(session.state<Waking>().is_prompt, true))
    AskForPromptWaking();
  session.shared_core.Add(child.id(), parent.id());
  const std::optional<Next> failure = AwaitChild(session, parent, child, call.clone.flags);
  if (!failure) RecordSpawn(session, parent, child, call.clone);
  session.Post(child, failure.value_or(Action::kYield));
  if ((call.clone.flags & CLONE_VFORK) != 0) {
    call.blocks = true;
    session.turns.Release(parent);
  }
  return Action::kStayInKernel;
}

}  // namespace flakerec
