#include "recorder/record/syscalls/traced_call.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/intercept/own_filter.h"
#include "recorder/record/memory/memory_calls.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/signals/delivery.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/syscalls/cloned_reads.h"
#include "recorder/record/syscalls/descriptors.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/syscalls/plugin.h"
#include "recorder/record/syscalls/ptrace_emulation.h"
#include "recorder/record/syscalls/remote_writes.h"
#include "recorder/record/syscalls/restart.h"
#include "recorder/record/syscalls/signal_calls.h"
#include "recorder/record/syscalls/thread_calls.h"
#include "recorder/record/time/timed_calls.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/syscalls/describe.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using syscalls::Topic;
using syscalls::Trait;

Call ReadCall(Task& task, Call::Origin origin) {
  Call call;
  call.origin = origin;
  call.started_at = Now();
  call.number = task.tracee.syscall_number();
  call.entry = task.tracee.registers();
  const Address instruction = call.entry.ip() - arch::kSyscallInstructionSize;
  call.entry.set_ip(task.space->patches.ProgramAddress(instruction).value_or(instruction));
  arch::SetSyscallNumber(call.entry, call.number);
  arch::ClearSyscallClobbers(call.entry);
  call.arguments = arch::SyscallArguments(call.entry);
  call.kernel_arguments = call.arguments;
  call.behavior = &syscalls::Describe(call.number, call.arguments);
  call.blocks = call.behavior->Has(Trait::kMayBlock);
  // An interrupt that came too late to stop the thread would cut this call short.
  call.must_reissue = origin == Call::Origin::kTrap || task.interrupted_at();
  return call;
}

Next LeaveForeignCall(RecordSession& session, Task& task) {
  session.journal.Abandon("the test made a 32-bit or vsyscall call, which cannot be recorded");
  if (!session.uses_dispatch) {
    task.call.reset();
    return Action::kKeepRunning;
  }
  // Its instruction is as long as ours, but overwrites no register.
  arch::CopySyscallClobbers(task.tracee.registers(), task.call.value().entry);
  task.detach = Detach::kWanted;
  return Action::kTakeCallBack;
}

void Refuse(RecordSession& session, Task& task, Call& call) {
  const syscalls::Refused& refused = call.behavior->refused;
  const std::string cause = SyscallName(call.number) + " cannot be recorded";
  if (refused.reaction == syscalls::Refused::Reaction::kFails && session.uses_dispatch)
    return session.RequestDetach(task, task, cause);
  session.journal.Warn(cause + " and was refused");
  if (refused.reaction == syscalls::Refused::Reaction::kChangesIo) session.journal.MarkIncomplete();
  call.emulated_result = -refused.error;
}

void EnterTopic(RecordSession& session, Task& task, Call& call) {
  if (IsPluginCall(call)) return EnterPluginCall(session, task, call);
  switch (call.behavior->topic) {
    case Topic::kPlain:
      return;
    case Topic::kDescriptors:
      return EnterDescriptorCall(session, task, call);
    case Topic::kMemory:
      return EnterMemoryCall(session, task, call);
    case Topic::kSignals:
      return EnterSignalCall(task, call);
    case Topic::kThreads:
      return EnterThreadCall(session, task, call);
    case Topic::kDebugging:
      return EnterDebuggingCall(session, task, call);
  }
}

void LeaveTopic(RecordSession& session, Task& task, const Call& call, int64_t result,
                EventBuilder& event) {
  if (IsPluginCall(call)) return LeavePluginCall(task, call, result, event);
  switch (call.behavior->topic) {
    case Topic::kPlain:
      return;
    case Topic::kDescriptors:
      return LeaveDescriptorCall(session, task, call, result, event);
    case Topic::kMemory:
      return LeaveMemoryCall(session, task, call, result, event);
    case Topic::kSignals:
      return LeaveSignalCall(session, task, call, result, event);
    case Topic::kThreads:
      return LeaveThreadCall(task, call, result, event);
    case Topic::kDebugging:
      return LeaveRemoteWrite(session, task, call, result, event);
  }
}

bool ReadsRegularFile(const Task& task, const Call& call) {
  if (call.behavior->buffered != syscalls::Buffered::kWhenReadable) return false;
  const auto status = StatDescriptor(task.id(), static_cast<int>(call.arguments[0]));
  return status && S_ISREG(status->st_mode);
}

void RedirectOutputs(RecordSession& session, Task& task, Call& call) {
  constexpr uint64_t kWorthAvoiding = 64 << 10;  // A copy then costs more than a `stat`.
  constexpr uint64_t kSmallestArea = 16 << 20;   // Untouched pages are free, and a call is not.
  const uint64_t size = call.outputs.ScratchSize();
  if (size == 0) return;
  if (size > kWorthAvoiding && ReadsRegularFile(task, call)) {
    call.blocks = false;
    return;
  }
  ScratchPool& pool = task.space->scratch;
  auto block = pool.Take(size);
  if (!block) {
    const uint64_t area_size = std::max(RoundUpToPage(size), kSmallestArea);
    const int64_t area = Inject(task, SYS_mmap,
                                {0, area_size, PROT_READ | PROT_WRITE,
                                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, ~uint64_t{0}, 0});
    call.NoteInjection();
    if (!syscalls::IsError(area)) pool.AddArea({Address(area), area_size});
    block = pool.Take(size);
  }
  if (!block) {
    session.journal.WarnInexact("there was no room for the output of " + SyscallName(call.number));
    return;
  }
  if (call.outputs.Redirect(task.id(), block->start, task.memory(), call.kernel_arguments,
                            call.most_bytes)) {
    call.scratch = *block;
  } else {
    pool.Return(*block);
    call.blocks = false;
  }
}

void PrepareOutputs(RecordSession& session, Task& task, Call& call) {
  if (!session.journal.active()) return;
  if (call.behavior->Has(Trait::kCompared)) {
    call.memory_before.emplace().Update(task.id(), task.memory(), task.space->PrivateRanges());
  }
  syscalls::Arguments arguments = call.arguments;
  if (call.behavior->outputs[0].shape == syscalls::Region::Shape::kFdSet &&
      static_cast<uint32_t>(arguments[0]) > FD_SETSIZE) {
    // Programs pass the descriptor limit, and rely on the kernel to stop at the end of its table.
    arguments[0] = std::min<uint64_t>(static_cast<uint32_t>(arguments[0]),
                                      ReadStatusField(task.id(), "FDSize", 10));
  }
  NoteReadOffset(session, task, call);
  call.outputs = CallOutputs(*call.behavior, arguments, task.memory());
  if (call.most_bytes ||
      (call.blocks && !Turns::IsAlone(task) && !call.behavior->Has(Trait::kWritesInPlace))) {
    RedirectOutputs(session, task, call);
  }
}

// The kernel marks a priority-inheriting futex as contended before it sleeps on it.
void RecordFutexWordOnceAsleep(RecordSession& session, Task& task, const Call& call) {
  // A page fault on the word may wait for anything, even for a thread of the test.
  const Nanoseconds deadline = Now() + kSecond;
  while (task.scheduler_state() == 'R' || task.scheduler_state() == 'D') {
    if (Now() >= deadline) {
      session.journal.WarnInexact("a thread was stuck in the kernel on its way to a futex");
      break;
    }
    sched_yield();
  }
  int64_t result = 0;
  EventBuilder event(session.journal, task, event::Change());
  for (const AddressRange& word : call.outputs.Collect(task.id(), task.memory(), result)) {
    event.AddMemory(word);
  }
  event.Commit();
}

// Records the exit, and leaves the thread with the program's registers.
void FinishCall(RecordSession& session, Task& task, int64_t result) {
  Call& call = task.call.value();
  if (call.origin == Call::Origin::kEntryStop) NoteOwnFilterTrap(task, call);
  if (call.masks_ignored_signals) task.tracee.WriteSignalMask(task.blocked_signals);
  std::vector<AddressRange> written = call.outputs.Collect(task.id(), task.memory(), result);
  HideTracer(task, call, result);
  LeaveTimedCall(session, task, call, result);
  session.scheduler->OnCallExit(task, call, result);
  // After sigreturn the kernel's registers are the program's.
  if (call.number != SYS_rt_sigreturn) {
    Registers registers = arch::RegistersAfterSyscall(call.entry, result);
    if (arch::SetsThreadPointers(call.number))
      arch::CopyThreadPointers(task.tracee.registers(), registers);
    task.tracee.set_registers(registers);
  }

  if (written.size() == 1) written.front() = CloneRead(session, task, call, written.front());
  EventBuilder event(session.journal, task, event::SyscallExit{call.number, result});
  for (const AddressRange& range : written) event.AddMemory(range);
  for (const AddressRange& range : call.emulated_writes) event.AddMemory(range);
  if (call.memory_before) {
    PageHashes hashes = *call.memory_before;
    const auto digest = hashes.Update(task.id(), task.memory(), task.space->PrivateRanges());
    for (const PageHash& changed : digest.changed) event.AddMemory({changed.page, kPageSize});
    for (const Address discarded : digest.dropped) event.AddMemory({discarded, kPageSize});
  }
  LeaveTopic(session, task, call, result, event);
  task.call->has_unrecorded_result = false;
  // An injected call would make the kernel forget a signal that is about to be delivered.
  if (task.phase() != Phase::kRestarting) ConsiderPatchingSite(session, task, call, event);
  event.Commit();
  DropCall(session, task);
}

Next Complete(RecordSession& session, Task& task, int64_t result) {
  const Call& call = task.call.value();
  const EndedCall ended{call.number,      call.behavior->topic,
                        result,           call.blocks,
                        ReadsClock(call), result > 0 ? FutexWokenBy(call) : std::nullopt};
  FinishCall(session, task, result);
  if (ended.number == SYS_rt_sigreturn) NoteReturnFromHandler(task);
  return session.scheduler->AfterCall(task, ended);
}

}  // namespace

Next EnterCall(RecordSession& session, Task& task, Call::Origin origin) {
  if (HoldsEarlierSignal(task)) {
    // The signal came before this call, and must not interrupt it.
    RecordBeforeSyscall(session, task, ReadCall(task, origin).entry);
    return Action::kStartRunning;
  }
  ReleaseHeldSignal(task);
  task.call = ReadCall(task, origin);
  if (!arch::HasEnteredNatively(task.tracee.registers())) return LeaveForeignCall(session, task);
  if (session.scheduler->PutsOffCall(task, *task.call)) {
    RecordBeforeSyscall(session, task, std::exchange(task.call, std::nullopt).value().entry);
    task.tracee.set_syscall_number(Tracee::kNoSyscall);
    return Action::kYield;
  }
  SetNextCallTraced(task, false);
  ForgetIdleLoop(task);
  NoteCallAfterHandler(task);
  task.NoteInterruptAnswered();
  return Action::kPrepareCall;
}

Next PrepareCall(RecordSession& session, Task& task) {
  Call& call = task.call.value();
  const bool is_at_entry_stop = call.origin == Call::Origin::kEntryStop;
  Arrive(session, task, event::SyscallEntry{call.entry}).Commit();
  if (task.detach == Detach::kWanted) return Action::kTakeCallBack;
  if (call.behavior->refused.error != 0) {
    Refuse(session, task, call);
  } else {
    EnterTopic(session, task, call);
    const auto next =
        call.emulated_result ? std::nullopt : session.scheduler->OnCallEntry(task, call);
    if (next) return *next;
  }
  // A filter of the test's own must see even a call that we answer.
  if (call.emulated_result && !is_at_entry_stop)
    return Complete(session, task, *call.emulated_result);
  return StartCall(session, task);
}

Next StartCall(RecordSession& session, Task& task) {
  Call& call = task.call.value();
  // The call has brought other processes into this group, and one of them is running.
  if (task.group()->holders.size() > 1) return Action::kRequeue;
  if (call.awaits_detach) return Action::kBlock;
  if (task.detach == Detach::kWanted && !call.emulated_result) return Action::kTakeCallBack;
  if (call.stream && !JoinOutputQueue(session, task)) return Action::kBlock;
  if (call.emulated_result) return Action::kEnterKernel;
  EnterTimedCall(session, task, call);
  if (call.emulated_result && call.origin != Call::Origin::kEntryStop)
    return Complete(session, task, *call.emulated_result);
  PrepareOutputs(session, task, call);
  if (session.clock.is_virtual()) WithholdTimeout(session, task, call);
  return Action::kEnterKernel;
}

void LoadCall(Task& task) {
  Call& call = task.call.value();
  Registers registers = task.tracee.registers();
  arch::SetSyscallArguments(registers, call.kernel_arguments);
  const uint64_t mask = MaskDuringCall(task, call);
  call.masks_ignored_signals = mask != task.blocked_signals;

  if (call.must_reissue && call.origin != Call::Origin::kEntryStop) {
    RemoteSyscalls remote(task.tracee);
    remote.EnterSyscall(kInjectionInstruction, call.number, registers);
    remote.set_final_mask(mask);
  } else {
    if (call.origin == Call::Origin::kEntryStop) PrepareForOwnFilter(task, call, registers);
    task.tracee.set_registers(registers);
    if (call.masks_ignored_signals) task.tracee.WriteSignalMask(mask);
  }
  call.has_unrecorded_result = true;
}

Next AfterEnteringKernel(RecordSession& session, Task& task) {
  const Call& call = task.call.value();
  AwaitKill(session, task);
  if (!call.blocks || call.emulated_result) return Action::kNone;
  if (call.behavior->Has(Trait::kWritesInPlace)) RecordFutexWordOnceAsleep(session, task, call);
  // Printing rarely blocks, and a switch at each line would only stir the schedule.
  if (call.stream) return Action::kNone;
  session.turns.policy().NoteSwitchAtSyscall(task.id());
  return Action::kBlock;
}

Next LeaveCall(RecordSession& session, Task& task) {
  const Call& call = task.call.value();
  int64_t result = arch::SyscallResult(task.tracee.registers());
  if (call.transferred != 0) result = call.transferred + std::max<int64_t>(result, 0);
  return Complete(session, task, call.emulated_result.value_or(result));
}

Next InterruptCall(RecordSession& session, Task& task) {
  const Call& call = task.call.value();
  Delivery delivery{ReadSignal(task), std::nullopt, Now(CLOCK_THREAD_CPUTIME_ID)};
  if (call.transferred == 0) delivery.call = {call.number, call.interrupted_result};
  FinishCall(session, task, call.transferred != 0 ? call.transferred : call.interrupted_result);
  return Deliver(task, delivery);
}

void DropCall(RecordSession& session, Task& task) {
  if (!task.call) return;
  LeaveOutputQueue(session, task);
  task.space->scratch.Return(task.call->scratch);
  task.call.reset();
}

}  // namespace flakerec
