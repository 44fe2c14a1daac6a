#include "recorder/record/position/interruption.h"

#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <utility>

#include "recorder/point/endless_loop.h"
#include "recorder/point/take_point.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/branch_clock.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/record/position/instructions.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/position/spin_loops.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

// The registers at a thread's last preemption, by which one that only spins is known.
struct LastPreemption {
  Registers registers;
  VectorRegisters vector_registers;
};

// The code with which the kernel has interrupted the thread's buffered call, if it has.
std::optional<int64_t> InterruptedResult(Task& task) {
  const Registers registers = task.tracee.registers();
  if (registers.ip().value() != BufferLandmarks().after_call ||
      static_cast<int32_t>(task.tracee.syscall_number()) < 0) {
    return std::nullopt;
  }
  const int64_t result = arch::SyscallResult(registers);
  // Any EINTR but close's comes before the call has had an effect.
  if (result == -EINTR && task.tracee.syscall_number() != SYS_close) {
    return kernel::kRestartUnlessHandled;
  }
  return kernel::IsRestart(result) ? std::optional(result) : std::nullopt;
}

// A call that has had its effect is completed. Any other is taken back.
std::optional<int64_t> LeaveBuffer(RecordSession& session, Task& task) {
  const preload::Landmarks landmarks = BufferLandmarks();
  const CodePatches& patches = task.space->patches;
  Registers registers = task.tracee.registers();
  const uint64_t ip = registers.ip().value();
  const bool in_entry_code = ip >= landmarks.entry && ip < landmarks.end;
  BufferedThread thread = ReadBufferedThread(task.memory());
  if (in_entry_code && ip < landmarks.registers_saved) {
    const bool is_syscall = ip < landmarks.instruction_entry || thread.trap.is_null();
    registers.set_ip(
        patches.ProgramAddress(is_syscall ? arch::CallingStub(registers) : thread.trap).value());
    RecordBeforeSyscall(session, task, registers);
    return std::nullopt;
  }

  if (in_entry_code && ip < landmarks.flags_saved) thread.saved.flags = arch::Flags(registers);
  const std::optional<int64_t> interrupted = InterruptedResult(task);
  const bool finished = in_entry_code && ip >= landmarks.finish;
  if (!finished && !interrupted && (thread.saved.call_made != 0 || ip == landmarks.after_call)) {
    task.tracee.set_syscall_number(Tracee::kNoSyscall);
    if (!RunToAddress(task.tracee, task.memory(), Address(landmarks.finish))) {
      throw std::runtime_error("the syscall buffer has faulted");
    }
    RestoreIgnoredTrap(task);
    thread = ReadBufferedThread(task.memory());
  }

  registers = ProgramRegisters(thread, registers, patches);
  if (thread.saved.call_made == 0) {
    // It would only block in the buffer again.
    if (interrupted) SetNextCallTraced(task, true);
    RecordBeforeSyscall(session, task, registers);
  } else if (!thread.trap.is_null() &&
             patches.AfterProbe(patches.ProgramAddress(thread.trap).value())) {
    BufferLink::UncountVisit(task.memory());
    RecordBeforeSyscall(session, task, registers);
  } else {
    task.tracee.set_registers(registers);
    // A deferred call's own events leave the thread there.
    if (RecordBufferedCalls(session, task) == LastCall::kBuffered)
      Arrive(session, task, event::Interruption{point::AfterBufferedCall()}).Commit();
  }
  return interrupted;
}

// Returns whether the thread seems to have done nothing since its last preemption.
bool NoteRegisters(const RecordSession& session, Task& task, const point::State& state) {
  auto& last = task.state<LastPreemption>();
  const bool looks_unchanged = session.journal.active() &&
                               state.vector_registers == last.vector_registers &&
                               std::ranges::equal(arch::GeneralRegisters(state.registers),
                                                  arch::GeneralRegisters(last.registers));
  last = {state.registers, state.vector_registers};
  // Short slices for a thread that may only be counting in memory are harmless if points are cheap.
  return looks_unchanged && !task.space->is_costly_to_hash();
}

void NotePreemption(RecordSession& session, Task& task, const point::State& state,
                    bool has_strayed) {
  SchedulingPolicy& policy = session.turns.policy();
  const bool is_endless = state.basis == point::State::Basis::kEndlessLoop;
  // Registers from two places in a loop say nothing.
  const bool looks_idle = has_strayed
                              ? policy.IsSpinning(task.id()) && !task.space->is_costly_to_hash()
                              : NoteRegisters(session, task, state);
  const bool spinning = is_endless || looks_idle;
  policy.NotePreemption(task.id(), is_endless ? 0 : task.space->hashing_cost, spinning, Now());
  if (spinning) session.scheduler->OnSpinning(task);
}

RaceAim RaceAimFor(const Task& task) {
  std::optional<AddressRange> library;
  for (const FileRegion& region : task.space->files.Within({Address(), UINT64_MAX})) {
    if (region.file->name.ends_with("/libc.so.6"))
      library = AddressRange::Between(library.value_or(region.range).start, region.range.end());
  }
  return {library.value_or(AddressRange())};
}

Aim AimFor(RecordSession& session, const Task& task, Seek seek) {
  if (seek == Seek::kRace) return RaceAimFor(task);
  if (seek == Seek::kRaceAtRelease) {
    RaceAim aim = RaceAimFor(task);
    aim.stores_to_pass = session.turns.policy().StoresToPass();
    aim.most_steps = 160;  // From a new thread's last syscall into its unoptimised function.
    return aim;
  }
  SchedulingPolicy& policy = session.turns.policy();
  if (seek == Seek::kFreeLock) return LockAim{policy.AtomicsToPass(), policy.StepsToFreeLock()};
  // A spinner's slices are short, which bounds what a slow search costs.
  if (const auto steps = Turns::HasRival(task) ? policy.StraySteps(task.id()) : std::nullopt)
    return StrayAim{*steps, policy.IsSpinning(task.id())};
  return {};
}

void RecordInterruption(RecordSession& session, Task& task, auto point) {
  EventBuilder event = Arrive(session, task, event::Interruption{std::move(point)});
  RecordPreemption(task, event);
  event.Commit();
}

// A count cannot name a moment just before a store or a lock, which is worth a cheap hash.
bool RecordByBranches(RecordSession& session, Task& task, const Aim& aim) {
  const auto* stray = task.space->is_costly_to_hash() ? std::get_if<StrayAim>(&aim) : nullptr;
  const bool is_aimed = stray == nullptr && !std::holds_alternative<std::monostate>(aim);
  if (is_aimed && session.options.clock != Clock::kSteppedBranches) return false;
  const std::optional<point::Branches> point =
      TakeBranchPoint(task, stray != nullptr ? stray->steps : 0);
  if (!point) return false;
  // With no hash to pay for, short slices cost a thread little if it is not in fact spinning.
  const Registers earlier = std::exchange(task.state<LastPreemption>().registers, point->registers);
  session.turns.policy().NotePreemption(task.id(), 0, earlier == point->registers, Now());
  RecordInterruption(session, task, *point);
  return true;
}

bool StepsFromRest(Seek seek) { return seek == Seek::kFreeLock || seek == Seek::kRaceAtRelease; }

std::optional<int64_t> MoveAndRecord(RecordSession& session, Task& task, Seek seek) {
  const CodePatches& patches = task.space->patches;
  Registers registers = task.tracee.registers();
  if (kBufferCodeRange.Contains(registers.ip())) return LeaveBuffer(session, task);
  if (const auto site = patches.SiteAhead(registers.ip())) {
    if (patches.AfterProbe(*site) == registers.ip()) BufferLink::UncountVisit(task.memory());
    registers.set_ip(*site);
    task.tracee.set_ip(*site);
    if (!patches.IsLeavingSpin(registers)) {
      RecordBeforeSyscall(session, task, registers);
      return std::nullopt;
    }
  }
  if (task.space->runs_in_parallel) return std::nullopt;
  session.scheduler->UncoverCode(task);
  if (!StepsFromRest(seek)) CheckForIdleLoop(session, task);
  const auto spin = StepsFromRest(seek) ? std::nullopt : LookForSpin(session, task);
  const Aim aim = spin ? Aim() : AimFor(session, task, seek);
  if (RecordByBranches(session, task, aim)) return std::nullopt;
  const bool strays = std::holds_alternative<StrayAim>(aim);
  SettledPlace place = SettleThread(task.tracee, task.memory(), patches, aim);
  std::optional<point::State> state;
  if (!place.at_syscall && !StepsFromRest(seek) && session.journal.active() &&
      task.space->is_costly_to_hash()) {
    state = CaptureEndlessLoop(task.tracee, task.memory(), patches);
    if (!state) place = SettleThread(task.tracee, task.memory(), patches, strays ? aim : Aim());
    place.trapped = true;
  }
  if (place.trapped) RestoreIgnoredTrap(task);
  if (place.at_syscall) {
    RecordBeforeSyscall(session, task, task.tracee.registers());
  } else {
    if (!state) state = session.journal.active() ? HashState(task) : point::State();
    if (seek != Seek::kFreeLock) NotePreemption(session, task, *state, strays);
    RecordInterruption(session, task, std::move(*state));
  }
  if (spin) TrapSpin(session, task, *spin);
  return std::nullopt;
}

}  // namespace

point::State HashState(Task& task) {
  AddressSpace& space = *task.space;
  // CPU time, as a busy machine says nothing about the size of the heap.
  const Nanoseconds start = Now(CLOCK_THREAD_CPUTIME_ID);
  point::State state = CaptureState(task.tracee, space.memory, space.hashes, space.PrivateRanges());
  space.hashing_cost = Now(CLOCK_THREAD_CPUTIME_ID) - start;
  space.hashed_at = Now();
  return state;
}

void RecordBeforeSyscall(RecordSession& session, Task& task, const Registers& registers) {
  if (task.space->patches.AfterSpin(registers)) return RecordSpin(session, task, registers);
  if (IsDivertedTimestamp(task.space->patches, registers.ip()))
    return RecordDivertedTimestamp(session, task, registers);
  task.tracee.set_registers(registers);
  Arrive(session, task, event::Interruption{point::BeforeSyscall{registers}}).Commit();
}

std::optional<int64_t> RecordPosition(RecordSession& session, Task& task, Seek seek) {
  std::optional<int64_t> interrupted;
  if (task.IsUnmoved() && !StepsFromRest(seek)) {
    task.tracee.set_registers(task.started_with());
    task.has_unread_calls = false;
  } else {
    interrupted = MoveAndRecord(session, task, seek);
  }
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  return interrupted;
}

bool AbandonFaultedCall(RecordSession& session, Task& task, const siginfo_t& fault) {
  if (!kBufferCodeRange.Contains(task.tracee.registers().ip())) return false;
  HideOwnTrap(task, fault.si_signo);
  RecordPosition(session, task);
  SetNextCallTraced(task, true);
  return true;
}

std::optional<Next> RedirectFromPatch(RecordSession& session, Task& task, const siginfo_t& fault) {
  Registers registers = task.tracee.registers();
  const Address running = task.space->patches.RunningAddress(registers.ip());
  if (fault.si_signo != SIGILL || running == registers.ip()) return std::nullopt;
  const effect::PatchCode patch = *task.space->patches.Covering(registers.ip());
  HideOwnTrap(task, SIGILL);
  registers.set_ip(running);
  task.tracee.set_registers(registers);
  if (!CountPatchTrap(*task.space, patch.address)) return Action::kKeepRunning;
  RecordPosition(session, task);
  RemovePatch(session, task, patch);
  return Action::kContinue;
}

Next RunOnUnaffected(RecordSession& session, Task& task, int signal) {
  // The buffer's code may be about to switch threads, by a table that no longer holds. But a fault
  // that it has raised must be reported from there, or would be taken for the program's.
  if (!kBufferCodeRange.Contains(task.tracee.registers().ip()) || task.tracee.HasPendingFault())
    return {Action::kKeepRunning, signal};
  RecordPosition(session, task);
  return {Action::kStartRunning, signal};
}

}  // namespace flakerec
