#include "recorder/record/syscalls.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>

#include "recorder/os/proc.h"
#include "recorder/record/cloned_reads.h"
#include "recorder/record/debugging.h"
#include "recorder/record/descriptors.h"
#include "recorder/record/detach.h"
#include "recorder/record/directing.h"
#include "recorder/record/exit.h"
#include "recorder/record/interruption.h"
#include "recorder/record/lingering.h"
#include "recorder/record/lock_fairness.h"
#include "recorder/record/memory.h"
#include "recorder/record/output.h"
#include "recorder/record/own_filter.h"
#include "recorder/record/plugin.h"
#include "recorder/record/remote_writes.h"
#include "recorder/record/restart.h"
#include "recorder/record/running.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/signals.h"
#include "recorder/record/site_patches.h"
#include "recorder/record/threads.h"
#include "recorder/record/waits.h"
#include "recorder/syscalls/describe.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using arch::kSyscallInstructionSize;
using syscalls::Topic;
using syscalls::Trait;

Call ReadCall(Task& task, Call::Origin origin) {
  Call call;
  call.origin = origin;
  call.started_at = Now();
  call.number = task.tracee.syscall_number();
  call.entry = task.tracee.registers();
  const Address instruction = call.entry.ip() - kSyscallInstructionSize;
  call.entry.set_ip(task.space->patches.ProgramAddress(instruction).value_or(instruction));
  call.entry[Register::kRax] = call.number;
  call.entry[Register::kRcx] = call.entry[Register::kR11] = 0;
  call.arguments = arch::SyscallArguments(call.entry);
  call.kernel_arguments = call.arguments;
  call.behavior = &syscalls::Describe(call.number, call.arguments);
  call.blocks = call.behavior->Has(Trait::kMayBlock);
  // An interrupt that came too late to stop the thread would cut this call short.
  call.must_reissue = origin == Call::Origin::kTrap || task.interrupt_sent;
  return call;
}

// Only the `syscall` instruction leaves its own end in rcx.
bool Is64BitCall(Task& task) {
  const Registers registers = task.tracee.registers();
  return Address(registers[Register::kRcx]) == registers.ip();
}

// For `int 0x80`, which is as long as `syscall`, and for the vsyscall page.
void LeaveForeignCall(Tree& tree, Task& task) {
  tree.journal.Abandon("the test made a 32-bit or vsyscall call, which cannot be recorded");
  if (!tree.uses_dispatch) {
    task.call.reset();
    return KeepRunning(task);
  }
  Registers& entry = task.call.value().entry;
  for (const Register kept : {Register::kRcx, Register::kR11})
    entry[kept] = task.tracee.registers()[kept];
  task.detach = Task::Detach::kWanted;
  TakeCallBack(tree, task);
}

void Refuse(Tree& tree, Task& task, Call& call) {
  const syscalls::Refused& refused = call.behavior->refused;
  const std::string cause = SyscallName(call.number) + " cannot be recorded";
  if (refused.reaction == syscalls::Refused::Reaction::kFails && tree.uses_dispatch)
    return RequestDetach(tree, task, task, cause);
  tree.journal.Warn(cause + " and was refused");
  if (refused.reaction == syscalls::Refused::Reaction::kChangesIo) tree.journal.MarkIncomplete();
  call.emulated_result = -refused.error;
}

void EnterTopic(Tree& tree, Task& task, Call& call) {
  if (IsPluginCall(call)) return EnterPluginCall(tree, task, call);
  switch (call.behavior->topic) {
    case Topic::kPlain:
      return;
    case Topic::kDescriptors:
      return EnterDescriptorCall(tree, task, call);
    case Topic::kMemory:
      return EnterMemoryCall(tree, task, call);
    case Topic::kSignals:
      return EnterSignalCall(task, call);
    case Topic::kThreads:
      return EnterThreadCall(tree, task, call);
    case Topic::kDebugging:
      return EnterDebuggingCall(tree, task, call);
  }
}

void LeaveTopic(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry) {
  if (IsPluginCall(call)) return LeavePluginCall(task, call, result, entry);
  switch (call.behavior->topic) {
    case Topic::kPlain:
      return;
    case Topic::kDescriptors:
      return LeaveDescriptorCall(tree, task, call, result, entry);
    case Topic::kMemory:
      return LeaveMemoryCall(tree, task, call, result, entry);
    case Topic::kSignals:
      return LeaveSignalCall(tree, task, call, result, entry);
    case Topic::kThreads:
      return LeaveThreadCall(task, call, result, entry);
    case Topic::kDebugging:
      return LeaveRemoteWrite(tree, task, call, result, entry);
  }
}

bool ReadsRegularFile(const Task& task, const Call& call) {
  struct stat status {};
  return call.behavior->buffered == syscalls::Buffered::kWhenReadable &&
         stat(DescriptorPath(task.id(), static_cast<int>(call.arguments[0])).c_str(), &status) ==
             0 &&
         S_ISREG(status.st_mode);
}

void RedirectOutputs(Tree& tree, Task& task, Call& call) {
  constexpr uint64_t kWorthAvoiding = 64 << 10;
  constexpr uint64_t kSmallestArea = 16 << 20;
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
    call.origin = Call::Origin::kTrap;
    call.must_reissue = true;
    if (!syscalls::IsError(area)) pool.AddArea({Address(area), area_size});
    block = pool.Take(size);
  }
  if (!block) {
    tree.journal.WarnInexact("there was no room for the output of " + SyscallName(call.number));
    return;
  }
  if (call.outputs.Redirect(task.id(), block->start, task.memory(), call.kernel_arguments)) {
    call.scratch = *block;
  } else {
    pool.Return(*block);
    call.blocks = false;
  }
}

void PrepareOutputs(Tree& tree, Task& task, Call& call) {
  if (!tree.journal.active()) return;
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
  NoteReadOffset(tree, task, call);
  call.outputs = CallOutputs(*call.behavior, arguments, task.memory());
  if (call.blocks && !Turns::IsAlone(task) && !call.behavior->Has(Trait::kWritesInPlace)) {
    RedirectOutputs(tree, task, call);
  }
}

// The kernel marks a priority-inheriting futex as contended before it sleeps on it.
void RecordFutexWordOnceAsleep(Tree& tree, Task& task, const Call& call) {
  // A page fault on the word may wait for anything, even for a thread of the test.
  const Nanoseconds deadline = Now() + kSecond;
  while (SchedulerState(task.id()) == 'R' || SchedulerState(task.id()) == 'D') {
    if (Now() >= deadline) {
      tree.journal.WarnInexact("a thread was stuck in the kernel on its way to a futex");
      break;
    }
    sched_yield();
  }
  int64_t result = 0;
  Entry entry(tree.journal, task, event::Change());
  for (const AddressRange& word : call.outputs.Collect(task.id(), task.memory(), result)) {
    entry.AddMemory(word);
  }
  entry.Commit();
}

// What decides who runs after a call.
struct EndedCall {
  uint64_t number = 0;
  Topic topic = Topic::kPlain;
  int64_t result = 0;
  bool has_waited = false;
  std::optional<Address> woken;  // A futex.
};

void ContinueAfter(Tree& tree, Task& task, const EndedCall& call) {
  const auto& [number, topic, result, has_waited, woken] = call;
  if (number == SYS_rt_sigreturn) NoteReturnFromHandler(task);
  if (number == SYS_sched_yield && Turns::HasRival(task)) {
    if (tree.director) tree.director->NoteSpinning(task.id());
    if (SeekFreeLock(tree, task)) return;
    return Yield(tree, task);
  }
  // A thread that has signalled its own process expects to get that signal itself.
  const bool keeps_turn = topic == Topic::kSignals && !task.kept_turn_for_signal &&
                          !tree.stopping && task.group->holders.size() == 1 && SendsSignal(number);
  task.kept_turn_for_signal = keeps_turn;
  if (keeps_turn) return StartRunning(tree, task);
  SchedulingPolicy& policy = tree.turns.policy();
  const bool has_polled = has_waited && IsFruitlessPoll(number, result);
  if (has_waited && !has_polled) policy.NoteWait(task.id());
  if (has_waited && number == SYS_futex) {
    task.last_woke_at = Now();
    if (result != -ETIMEDOUT) ++tree.futex_wake_count;
  }
  const bool hands_over = woken && policy.HandsOverAfterWaking(KeepsWokenWaiting(task));
  if (hands_over) AwaitWoken(tree, task, *woken);
  // Chaos could favour for ever a thread that frees a lock only to take it again.
  if (woken && tree.director && policy.SeeksFreeLock(task.id(), 0, Now()))
    tree.director->NoteSpinning(task.id());
  const bool gives_way =
      tree.director ? DirectReturn(tree, task, number, topic)
                    : !has_waited && Turns::HasRival(task) &&
                          (hands_over || policy.SwitchesAfterCall(task.id(), IsSpawning(number)));
  if ((gives_way || has_polled || Turns::MustYield(task)) && SeekFreeLock(tree, task)) return;
  if (gives_way) return Yield(tree, task);
  Continue(tree, task);
}

void Complete(Tree& tree, Task& task, int64_t result) {
  const Call& call = task.call.value();
  const EndedCall ended{call.number, call.behavior->topic, result, call.blocks,
                        result > 0 ? FutexWokenBy(call) : std::nullopt};
  FinishCall(tree, task, result);
  ContinueAfter(tree, task, ended);
}

}  // namespace

void EnterCall(Tree& tree, Task& task, Call::Origin origin) {
  if (task.held_signal && task.held_signal_came_first) {
    // The signal came before this call, and must not interrupt it.
    RecordBeforeSyscall(tree, task, ReadCall(task, origin).entry);
    return StartRunning(tree, task);
  }
  ReleaseHeldSignal(task);
  const bool is_64_bit = Is64BitCall(task);
  Call& call = task.call.emplace(ReadCall(task, origin));
  if (!is_64_bit) return LeaveForeignCall(tree, task);

  task.trace_next_call = false;
  task.idle_loop.reset();
  task.has_left_timer_handler = false;
  task.interrupt_sent = false;
  task.phase = Task::Phase::kEnteringCall;
  Arrive(tree, task, event::SyscallEntry{call.entry}).Commit();

  if (task.detach == Task::Detach::kWanted) return TakeCallBack(tree, task);
  if (call.behavior->refused.error != 0) {
    Refuse(tree, task, call);
  } else {
    EnterTopic(tree, task, call);
    if (tree.director && !call.emulated_result) DirectCall(tree, task, call);
  }
  if (call.emulated_result && origin != Call::Origin::kEntryStop) {
    return Complete(tree, task, *call.emulated_result);
  }
  if (tree.director && call.number == SYS_exit_group && DirectProcessEnd(tree, task)) {
    tree.turns.Release(task);
    return tree.turns.Want(task);
  }
  StartCall(tree, task);
}

void StartCall(Tree& tree, Task& task) {
  Call& call = task.call.value();
  // The call has brought other processes into this group, and one of them is running.
  if (task.group->holders.size() > 1) {
    tree.turns.Release(task);
    return tree.turns.Want(task);
  }
  if (call.awaits_detach) return tree.turns.Release(task);
  if (task.detach == Task::Detach::kWanted && !call.emulated_result)
    return TakeCallBack(tree, task);
  if (call.lingers) return Complete(tree, task, call.emulated_result.value());
  if (Linger(tree, task)) return;
  if (call.stream && !JoinOutputQueue(tree, task)) return tree.turns.Release(task);

  if (!call.emulated_result) PrepareOutputs(tree, task, call);
  HandToKernel(task, call);
  AwaitKill(tree, task);
  if (!call.blocks || call.emulated_result) return;
  if (call.behavior->Has(Trait::kWritesInPlace)) RecordFutexWordOnceAsleep(tree, task, call);
  // Printing rarely blocks, and a switch at each line would only stir the schedule.
  if (call.stream) return;
  tree.turns.policy().NoteSwitchAtSyscall(task.id());
  tree.turns.Release(task);
}

void HandToKernel(Task& task, Call& call) {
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
  task.phase = Task::Phase::kInCall;
  task.tracee.Resume(ResumeMode::kUntilSyscall);
}

void LeaveCall(Tree& tree, Task& task) {
  const Call& call = task.call.value();
  auto result = static_cast<int64_t>(task.tracee.registers()[Register::kRax]);
  if (call.transferred != 0) result = call.transferred + std::max<int64_t>(result, 0);
  Complete(tree, task, call.emulated_result.value_or(result));
}

void FinishCall(Tree& tree, Task& task, int64_t result) {
  const Call& call = task.call.value();
  if (call.origin == Call::Origin::kEntryStop) NoteOwnFilterTrap(task, call);
  if (call.masks_ignored_signals) task.tracee.WriteSignalMask(task.blocked_signals);
  std::vector<AddressRange> written = call.outputs.Collect(task.id(), task.memory(), result);
  HideTracer(task, call, result);
  // After sigreturn the kernel's registers are the program's.
  if (call.number != SYS_rt_sigreturn) {
    Registers registers = arch::RegistersAfterSyscall(call.entry, result);
    if (call.number == SYS_arch_prctl) {
      registers[Register::kFsBase] = task.tracee.registers()[Register::kFsBase];
      registers[Register::kGsBase] = task.tracee.registers()[Register::kGsBase];
    }
    task.tracee.set_registers(registers);
  }

  if (written.size() == 1) written.front() = CloneRead(tree, task, call, written.front());
  Entry entry(tree.journal, task, event::SyscallExit{call.number, result});
  for (const AddressRange& range : written) entry.AddMemory(range);
  for (const AddressRange& range : call.emulated_writes) entry.AddMemory(range);
  if (call.memory_before) {
    PageHashes hashes = *call.memory_before;
    const auto digest = hashes.Update(task.id(), task.memory(), task.space->PrivateRanges());
    for (const PageHash& changed : digest.changed) entry.AddMemory({changed.page, kPageSize});
    for (const Address discarded : digest.dropped) entry.AddMemory({discarded, kPageSize});
  }
  LeaveTopic(tree, task, call, result, entry);
  task.call->has_unrecorded_result = false;
  // An injected call would make the kernel forget a signal that is about to be delivered.
  if (task.phase != Task::Phase::kRestarting) ConsiderPatchingSite(tree, task, call, entry);
  entry.Commit();
  DropCall(tree, task);
  task.phase = Task::Phase::kStopped;
}

void DropCall(Tree& tree, Task& task) {
  if (!task.call) return;
  LeaveOutputQueue(tree, task);
  task.space->scratch.Return(task.call->scratch);
  task.call.reset();
}

void ReviewSlowCall(Tree& tree, Task& task) {
  Call& call = task.call.value();
  // Others run only if it might be waiting for them: it may write to memory at any moment, and a
  // wait for a disk is soon over.
  constexpr Nanoseconds kPatience = 500 * kMillisecond;
  constexpr Nanoseconds kPatienceWithDisks = 3 * kSecond;
  const char state = SchedulerState(task.id());
  if (state != 'S' && state != 'D') return;
  const bool is_exclusive = call.behavior->Has(Trait::kExclusive);
  const bool may_write =
      is_exclusive || call.memory_before || (!call.outputs.empty() && call.scratch.size == 0);
  const Nanoseconds patience = is_exclusive || (may_write && state == 'D') ? kPatienceWithDisks
                               : may_write || state == 'D'                 ? kPatience
                                                                           : 0;
  if (Now() - call.started_at < patience) return;
  if (may_write)
    tree.journal.WarnInexact(SyscallName(call.number) + " blocked while other threads had to run");
  call.blocks = true;
  tree.turns.Release(task);
}

}  // namespace flakerec
