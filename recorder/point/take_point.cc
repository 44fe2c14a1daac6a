#include "recorder/point/take_point.h"

#include <algorithm>
#include <array>
#include <set>
#include <vector>

#include "recorder/tracee/detour.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

using x86::Instruction;
using Flow = Instruction::Flow;

constexpr int kMaxSteps = 48;
constexpr size_t kMaxSamples = 32;
constexpr int kLookAhead = 48;

Bytes ReadCode(const Memory& memory, Address address) {
  return memory.Read({address, x86::kJumpSize + x86::kMaxInstructionSize});
}

bool CanBeMoved(const Instruction& instruction, std::span<const uint8_t> bytes) {
  return x86::Assembler(instruction.address).Relocate(instruction, bytes);
}

// Replay puts a jump over the first five bytes. A branch or a return into them then costs a trap,
// each time, so a place suits only if none is in sight.
bool SuitsReplay(Address address, const Bytes& code, const std::set<Address>& branch_targets,
                 bool seen_before) {
  size_t offset = 0;
  while (offset < x86::kJumpSize) {
    const auto rest = std::span(code).subspan(std::min(offset, code.size()));
    const auto instruction = x86::Decode(rest, address + offset);
    if (!instruction || !CanBeMoved(*instruction, rest) || instruction->is_repeated) return false;
    if (offset == 0 && instruction->size >= x86::kJumpSize) return true;
    if (offset != 0 && branch_targets.contains(address + offset)) return false;
    offset += instruction->size;
    if (instruction->flow == Flow::kCall && offset < x86::kJumpSize) return false;
    if (!instruction->falls_through()) break;
  }
  // Only a whole turn of the loop shows all of its branches.
  const auto target = branch_targets.upper_bound(address);
  return seen_before && (target == branch_targets.end() || *target >= address + x86::kJumpSize);
}

bool StepOnce(Tracee& tracee, std::optional<Detour>& detour) {
  if (!detour) detour.emplace(tracee);
  return detour->Run(ResumeMode::kOneInstruction).signal() == SIGTRAP;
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
    if (!window.Contains(address) || !window.Contains(address + x86::kMaxInstructionSize)) {
      code = memory.Read({address, 256});
      window = {address, code.size()};
    }
    const auto rest = std::span<const uint8_t>(code).subspan(address - window.start);
    const auto instruction = x86::Decode(rest, address);
    if (!instruction) continue;
    for (const x86::Access& access : x86::Accesses(rest, address, registers)) {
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
  for (size_t index = 0; index < kGeneralRegisterCount; ++index) {
    wanted.push_back(Address(registers.values[index]).PageStart());
  }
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

bool RunToAddress(Tracee& tracee, const Memory& memory, Address address) {
  Detour detour(tracee);
  // Shared code cannot take a breakpoint in memory.
  const auto original = memory.Load<uint8_t>(address);
  const bool in_memory = memory.TryWrite(address, std::array<uint8_t, 1>{0xcc});
  if (!in_memory) tracee.SetHardwareBreakpoint(address);
  const bool arrived = detour.Run(ResumeMode::kRun).signal() == SIGTRAP;
  if (in_memory) {
    memory.Store(address, original);
  } else {
    tracee.SetHardwareBreakpoint(std::nullopt);
  }
  if (arrived) {
    Registers registers = tracee.registers();
    registers.set_ip(address);
    tracee.set_registers(registers);
  }
  return arrived;
}

SettledPlace SettleThread(Tracee& tracee, const Memory& memory, const CodePatches& patches) {
  SettledPlace place;
  std::optional<Detour> detour;
  std::set<Address> visited;
  std::set<Address> branch_targets;
  for (int steps = 0;; ++steps) {
    Registers registers = tracee.registers();
    const Address address = patches.RunningAddress(registers.ip());
    registers.set_ip(address);
    tracee.set_registers(registers);

    const effect::PatchCode* patch = patches.Covering(address);
    const Bytes code = ReadCode(memory, address);
    const auto instruction = x86::Decode(code, address);
    place.at_syscall = (patch != nullptr && !patch->stub.is_null()) ||
                       (instruction && instruction->flow == Flow::kSyscall);
    if (place.at_syscall || !instruction || instruction->flow == Flow::kFaults ||
        instruction->trapped) {
      return place;
    }

    if (instruction->is_repeated || instruction->stores_flags) {
      // Part-way through `rep`, a thread is at a moment that no jump can stop it at.
      detour.reset();
      place.trapped = true;
      if (!RunToAddress(tracee, memory, instruction->end())) return place;
      continue;
    }
    const bool seen_before = !visited.insert(address).second;
    // A signal handler must not find the thread in a stub, which has no unwind information.
    if (!patches.ProgramAddress(address) &&
        (steps >= kMaxSteps || SuitsReplay(address, code, branch_targets, seen_before))) {
      return place;
    }
    place.trapped = true;
    if (!StepOnce(tracee, detour)) return place;
    if (tracee.registers().ip() != instruction->end())
      branch_targets.insert(tracee.registers().ip());
  }
}

point::State CaptureState(Tracee& tracee, const Memory& memory, PageHashes& hashes,
                          std::span<const AddressRange> excluded) {
  point::State state;
  state.registers = tracee.registers();
  state.vector_registers = tracee.ReadVectorRegisters();
  state.code = memory.Read({state.registers.ip(), x86::kJumpSize});
  state.memory = hashes.Update(tracee.id(), memory, excluded);
  state.samples = SamplePages(memory, state.registers, state.memory);
  return state;
}

}  // namespace flakerec
