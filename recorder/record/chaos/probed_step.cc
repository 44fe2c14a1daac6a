#include "recorder/record/chaos/probed_step.h"

#include <algorithm>
#include <vector>

#include "recorder/record/chaos/probed_code.h"
#include "recorder/record/model/turns.h"
#include "recorder/tracee/glibc_locks.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

// Of glibc's descriptor of a thread, and of the header of a malloc arena.
constexpr uint64_t kLibraryRecordSize = 2304;

bool IsLibrarysOwn(const Task& task, Address address) {
  constexpr uint64_t kArenaAlignment = 64 << 20;
  return address.value() % kArenaAlignment < kLibraryRecordSize ||
         std::ranges::any_of(task.group()->members, [&](const auto& member) {
           return DescriptorOf(*member.second).Contains(address);
         });
}

// glibc puts a thread's stack just below its thread-local storage.
bool IsOnOwnStack(Task& task, Address address) {
  constexpr uint64_t kLargestStack = 256 << 20;
  const Registers registers = task.tracee.registers();
  const AddressRange main_stack = task.space->stack_room;
  const Address top =
      main_stack.Contains(registers.sp()) ? main_stack.end() : arch::ThreadPointer(registers);
  const auto stack = AddressRange::Between(registers.sp() - arch::kRedZoneSize, top);
  return (stack.size <= kLargestStack || main_stack.Contains(registers.sp())) &&
         stack.Contains(address);
}

std::optional<Sharing> GuessSharing(Task& task, const Probe& probe, Address address) {
  ProbedCode& probed = *ProbesOf(task);
  const auto data = probed.map.DataAt(task.id(), address);
  if (data && (!data->is_writable || (data->is_system && probe.is_system))) return std::nullopt;
  if (probe.is_system && IsLibrarysOwn(task, address)) return std::nullopt;
  const bool is_own = IsOnOwnStack(task, address);
  // An atomic instruction on the top of the stack is a fence.
  if (probe.instruction.is_atomic)
    return address == task.tracee.registers().sp() ? Sharing::kPrivate : Sharing::kLikely;
  if (is_own) {
    const std::optional<Address> lent_from = task.state<ProbedThread>().stack_lent_from;
    const bool is_lent = lent_from && address >= *lent_from;
    return is_lent ? Sharing::kPossible : Sharing::kPrivate;
  }
  const FileRegion* region = task.space->files.At(address);
  const bool is_global = region != nullptr || address < probed.end_of_globals ||
                         probe.instruction.memory_base == arch::Instruction::Base::kCode;
  return is_global || task.space->stack_room.Contains(address) ? Sharing::kLikely
                                                               : Sharing::kPossible;
}

ThreadId OwnerOf(const Task& task, Address mutex) {
  return task.memory().Load<ThreadId>(mutex + glibc::kMutexOwnerOffset);
}

// For an atomic instruction of the C library. glibc takes a mutex with a compare-and-swap, and
// clears its owner just before it lets go.
bool NoteLockAndTellRelease(Task& task, const Probe& probe, Address word) {
  constexpr size_t kMostLocks = 6;  // Few threads hold more, and each is read at every hit.
  std::vector<Address>& locks = task.state<ProbedThread>().recent_locks;
  const bool was_known = std::erase(locks, word) != 0;
  const auto value = task.memory().Load<uint32_t>(word);
  if (was_known && !probe.instruction.compares_and_swaps && (value == 1 || value == 2) &&
      OwnerOf(task, word) == ThreadId{})
    return true;
  if (locks.size() == kMostLocks) locks.erase(locks.begin());
  locks.push_back(word);
  return false;
}

uint64_t MutexesHeld(const Task& task) {
  uint64_t bits = 0;
  for (const Address lock : task.state<ProbedThread>().recent_locks) {
    if (OwnerOf(task, lock) == task.id()) bits |= uint64_t{1} << Mix(lock.value(), 0) % 64;
  }
  return bits;
}

std::optional<arch::Access> AccessAt(Task& task, const Probe& probe) {
  const Registers registers = task.tracee.registers();
  if (probe.kind != Probe::Kind::kFree)
    return arch::ExplicitAccess(probe.code, probe.address(), registers);
  // glibc keeps a block's size, with its header's and three flags, in the word before it.
  constexpr uint64_t kWord = 8;
  constexpr uint64_t kLargest = 512;
  const Address block(arch::FirstFunctionArgument(registers));
  if (block.is_null()) return std::nullopt;
  const uint64_t size = task.memory().Load<uint64_t>(block - kWord) / kWord * kWord;
  return arch::Access{{block, std::clamp(size, 2 * kWord, kLargest) - kWord}, true};
}

}  // namespace

AddressRange DescriptorOf(const Task& task) {
  return {arch::ThreadPointer(task.started_with()), kLibraryRecordSize};
}

AddressRange AccessedBy(Task& task, const Probe& probe) {
  return AccessAt(task, probe).value_or(arch::Access()).range;
}

bool IsLibrarysOwnCopy(Task& task, const Probe& probe) {
  if (!probe.is_system || probe.kind != Probe::Kind::kAccess || probe.instruction.is_atomic)
    return false;
  // Such a function is a leaf, with nothing on the stack but its return address.
  const auto caller = task.memory().Load<Address>(task.tracee.registers().sp());
  const auto data = ProbesOf(task)->map.DataAt(task.id(), caller);
  return data && data->is_system;
}

std::optional<Step> StepAt(Task& task, const Probe& probe) {
  const std::optional<arch::Access> access = AccessAt(task, probe);
  std::optional<Sharing> sharing =
      access ? GuessSharing(task, probe, access->range.start) : std::nullopt;
  if (!access || !sharing) return std::nullopt;
  const bool is_lock = probe.is_system && probe.instruction.is_atomic;
  if (is_lock && NoteLockAndTellRelease(task, probe, access->range.start))
    sharing = Sharing::kGuarded;
  return Step{SiteName{probe.name},
              *sharing,
              {probe.address(), access->range, access->writes, is_lock,
               probe.kind == Probe::Kind::kFree, MutexesHeld(task)}};
}

}  // namespace flakerec
