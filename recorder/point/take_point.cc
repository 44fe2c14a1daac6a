#include "recorder/point/take_point.h"

#include <algorithm>
#include <optional>
#include <set>
#include <vector>

#include "recorder/point/stepping.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/code_patterns.h"

namespace flakerec {
namespace {

using arch::Instruction;
using Flow = Instruction::Flow;

// For so many steps only an instruction that a jump fits in will do. Many loops are shorter.
constexpr int kStepsForLongInstruction = 12;
constexpr int kMaxSteps = 200;  // Each step costs a stop, and any place is correct.
// Pages that a point stores whole. They let the stub test single words, and each adds to the trace.
constexpr size_t kMaxSamples = 32;
constexpr int kLookAhead = 48;  // Instructions, to reach a short loop's stores.

Bytes ReadCode(const Memory& memory, Address address) {
  return memory.Read({address, arch::kJumpSize + arch::kMaxInstructionSize});
}

// Only nearby branches are looked for: one that is missed costs replay a trap, and nothing worse.
bool MayBeBranchedInto(const Memory& memory, std::span<const Address> entries) {
  if (entries.empty()) return false;
  constexpr uint64_t kReach = kPageSize;
  const Address middle = entries.front().PageStart();
  for (Address page = middle - kReach; page <= middle + kReach; page += kPageSize) {
    const Bytes code = memory.Read({page, kPageSize + arch::kJumpSize});
    if (arch::MayBranchTo(code, page, entries)) return true;
  }
  return false;
}

bool StoresBeyondFrame(std::span<const uint8_t> code, const Registers& registers) {
  constexpr uint64_t kFrameReach = 256;  // Stores this near the stack pointer count as local.
  const auto access = arch::ExplicitAccess(code, registers.ip(), registers);
  return access && access->writes &&
         !AddressRange{registers.sp() - kFrameReach, 2 * kFrameReach}.Contains(access->range.start);
}

bool AccessesZero(const Memory& memory, std::span<const uint8_t> code, const Registers& registers) {
  const auto access = arch::ExplicitAccess(code, registers.ip(), registers);
  return access &&
         std::ranges::all_of(memory.Read(access->range), [](uint8_t byte) { return byte == 0; });
}

bool StepOnce(Tracee& tracee, std::optional<RemoteSyscalls>& remote) {
  if (!remote) remote.emplace(tracee);
  return remote->Run(ResumeMode::kOneInstruction).signal() == SIGTRAP;
}

// The pages that the code ahead would write if the registers stayed as they are. A loop that counts
// in memory alone has its counter in one of them.
void AddPagesWrittenAhead(const Memory& memory, const Registers& registers,
                          std::vector<Address>& pages) {
  std::set<Address> visited;
  std::vector<Address> pending = {registers.ip()};
  AddressRange window;
  Bytes code;
  for (int count = 0; count < kLookAhead && !pending.empty(); ++count) {
    const Address address = pending.back();
    pending.pop_back();
    if (!visited.insert(address).second) continue;
    if (!window.Contains(address) || !window.Contains(address + arch::kMaxInstructionSize)) {
      code = memory.Read({address, 256});
      window = {address, code.size()};
    }
    const auto rest = std::span<const uint8_t>(code).subspan(address - window.start);
    const auto instruction = arch::Decode(rest, address);
    if (!instruction) continue;
    for (const arch::Access& access : arch::Accesses(rest, address, registers)) {
      if (access.writes) pages.push_back(access.range.start.PageStart());
    }
    if (instruction->falls_through()) pending.push_back(instruction->end());
    // Loops and callees before the code that follows them.
    if (instruction->target) {
      const bool is_forward_branch =
          instruction->flow == Flow::kConditionalJump && *instruction->target > address;
      pending.insert(is_forward_branch ? pending.begin() : pending.end(), *instruction->target);
    }
  }
}

std::vector<PageContents> SamplePages(const Memory& memory, const Registers& registers,
                                      const MemoryDigest& digest) {
  std::vector<Address> wanted = {registers.sp().PageStart(),
                                 registers.sp().PageStart() + kPageSize};
  AddPagesWrittenAhead(memory, registers, wanted);
  for (const uint64_t value : arch::GeneralRegisters(registers))
    wanted.push_back(Address(value).PageStart());
  for (size_t index = 0; index < std::min(digest.changed.size(), kMaxSamples); ++index) {
    wanted.push_back(digest.changed[index].page);
  }

  std::vector<PageContents> samples;
  for (const Address page : wanted) {
    const auto found =
        std::partition_point(digest.changed.begin(), digest.changed.end(),
                             [&](const PageHash& entry) { return entry.page < page; });
    const bool changed = found != digest.changed.end() && found->page == page;
    const bool taken = std::any_of(samples.begin(), samples.end(),
                                   [&](const PageContents& sample) { return sample.page == page; });
    if (changed && !taken) samples.push_back({page, memory.Read({page, kPageSize})});
    if (samples.size() == kMaxSamples) break;
  }
  return samples;
}

}  // namespace

bool SuitsSearch(const Memory& memory, Address address, bool may_be_short) {
  const Bytes code = ReadCode(memory, address);
  bool is_dead = false;
  std::vector<Address> entries;
  for (size_t offset = 0; offset < arch::kJumpSize;) {
    if (offset != 0 && !may_be_short) return false;
    const auto rest = std::span(code).subspan(std::min(offset, code.size()));
    const auto instruction = arch::Decode(rest, address + offset);
    if (!instruction) return false;
    if (offset != 0) entries.push_back(address + offset);
    offset += instruction->size;
    // What follows a jump can only be there to be branched to, perhaps through a table.
    if (is_dead ? !instruction->is_padding
                : !arch::CanRelocate(*instruction, rest) || instruction->is_repeated ||
                      (instruction->flow == Flow::kCall && offset < arch::kJumpSize)) {
      return false;
    }
    is_dead = is_dead || !instruction->falls_through();
  }
  return !MayBeBranchedInto(memory, entries);
}

bool RunToAddress(Tracee& tracee, const Memory& memory, Address address) {
  RemoteSyscalls remote(tracee);
  const auto original = memory.Load<uint8_t>(address);
  if (!memory.TryWrite(address, BytesOf(arch::kBreakpoint))) {
    // Shared code cannot take a breakpoint.
    const Runner run = [&](ResumeMode mode) { return remote.Run(mode); };
    while (tracee.registers().ip() != address) {
      if (!IsStep(tracee, StepInstruction(tracee, memory, run))) return false;
    }
    return true;
  }
  const bool arrived = remote.Run(ResumeMode::kRun).signal() == SIGTRAP;
  memory.Store(address, original);
  if (arrived) tracee.set_ip(address);
  return arrived;
}

SettledPlace SettleThread(Tracee& tracee, const Memory& memory, const CodePatches& patches,
                          const Aim& aim) {
  SettledPlace place;
  std::optional<RemoteSyscalls> remote;
  std::set<Address> visited;
  const auto* lock = std::get_if<LockAim>(&aim);
  const int max_steps = lock != nullptr ? lock->most_steps : kMaxSteps;
  int atomics_met = 0;
  int stores_met = 0;

  for (int steps = 0;; ++steps) {
    const Address address = patches.RunningAddress(tracee.registers().ip());
    tracee.set_ip(address);

    const effect::PatchCode* patch = patches.Covering(address);
    const bool is_leaving_spin = patches.IsLeavingSpin(tracee.registers());
    const Bytes code = ReadCode(memory, address);
    const auto instruction = arch::Decode(code, address);
    place.at_syscall = (patch != nullptr && !patch->stub.is_null() && !is_leaving_spin) ||
                       (instruction && instruction->flow == Flow::kSyscall);
    if (place.at_syscall || !instruction || instruction->flow == Flow::kFaults ||
        instruction->trapped) {
      return place;
    }

    if (instruction->is_repeated || instruction->stores_flags) {
      // Part-way through a repeated instruction, a thread is at a moment that no jump can stop it
      // at.
      remote.reset();
      place.trapped = true;
      if (!RunToAddress(tracee, memory, instruction->end())) return place;
      continue;
    }
    const bool has_looped = !visited.insert(address).second;
    const bool is_good = [&] {
      if (lock != nullptr) {
        return steps > 0 && instruction->is_atomic &&
               (lock->atomics_to_pass ? ++atomics_met > *lock->atomics_to_pass
                                      : AccessesZero(memory, code, tracee.registers()));
      }
      if (const auto* stray = std::get_if<StrayAim>(&aim)) {
        return steps >= stray->steps && ((stray->may_search_slowly && instruction->is_atomic) ||
                                         SuitsSearch(memory, address, true));
      }
      const auto* race = std::get_if<RaceAim>(&aim);
      if (race == nullptr || steps >= race->most_steps)
        return SuitsSearch(memory, address, has_looped || steps >= kStepsForLongInstruction);
      return (instruction->compares_and_swaps || (!race->library_code.Contains(address) &&
                                                  StoresBeyondFrame(code, tracee.registers()))) &&
             ++stores_met > race->stores_to_pass && SuitsSearch(memory, address, true);
    }();
    // A signal handler must not find the thread in a stub, which has no unwind information.
    if (!is_leaving_spin && !patches.ProgramAddress(address) && (is_good || steps >= max_steps))
      return place;
    place.trapped = true;
    if (!StepOnce(tracee, remote)) return place;
  }
}

point::State CaptureState(Tracee& tracee, const Memory& memory, PageHashes& hashes,
                          std::span<const AddressRange> excluded) {
  point::State state;
  state.registers = tracee.registers();
  state.vector_registers = tracee.ReadVectorRegisters();
  state.code = memory.Read({state.registers.ip(), arch::kJumpSize});
  state.memory = hashes.Update(tracee.id(), memory, excluded);
  state.samples = SamplePages(memory, state.registers, state.memory);
  return state;
}

}  // namespace flakerec
