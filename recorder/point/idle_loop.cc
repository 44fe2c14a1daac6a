#include "recorder/point/idle_loop.h"

#include <algorithm>

#include "recorder/point/stepping.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {
namespace {

// Enough for a wait on a std::atomic in unoptimised code.
constexpr size_t kMaxStepsOfTurn = 64;

struct Executed {
  arch::Instruction instruction;
  arch::RegisterFlow registers;
  std::vector<arch::Access> accesses;
};

// What differs from turn to turn, and all that is computed from it.
struct Varying {
  uint32_t registers = 0;
  std::vector<AddressRange> memory;

  bool Holds(AddressRange range) const {
    return std::ranges::any_of(memory, [&](AddressRange known) { return known.Overlaps(range); });
  }
  void Add(AddressRange range) {
    if (std::ranges::find(memory, range) == memory.end()) memory.push_back(range);
  }
};

// Returns false if the step's branch or addresses depend on what varies.
bool Follow(const Executed& step, Varying& varying) {
  using enum arch::Instruction::Flow;
  if ((step.registers.addresses & varying.registers) != 0) return false;
  const bool varies = (step.registers.reads & varying.registers) != 0 ||
                      std::ranges::any_of(step.accesses, [&](const arch::Access& access) {
                        return varying.Holds(access.range);
                      });
  if (!varies) {
    varying.registers &= ~step.registers.writes;
    return true;
  }
  varying.registers |= step.registers.writes;
  for (const arch::Access& access : step.accesses) {
    if (access.writes) varying.Add(access.range);
  }
  const arch::Instruction& instruction = step.instruction;
  const bool is_indirect =
      (instruction.flow == kJump || instruction.flow == kCall) && !instruction.target;
  return instruction.flow != kConditionalJump && !is_indirect;
}

bool IsIdle(const std::vector<Executed>& turn, Varying& varying) {
  for (Varying before; before.registers != varying.registers || before.memory != varying.memory;) {
    before = varying;
    for (const Executed& step : turn) {
      if (!Follow(step, varying)) return false;
    }
    varying.registers |= before.registers;
  }
  return true;
}

struct LoopTurn {
  std::optional<IdleLoop> idle;
  std::optional<Address> spin_site;
};

LoopTurn ExamineLoop(Tracee& tracee, const Memory& memory, const CodePatches& patches,
                     bool seeks_spin) {
  const Registers start = tracee.registers();
  const VectorRegisters vectors = tracee.ReadVectorRegisters();
  IdleLoop loop{start.ip(), {}, {}};
  std::vector<Executed> turn;
  std::vector<effect::WriteMemory> overwritten;
  std::optional<Address> hint;
  std::optional<Registers> back_edge;  // In the outermost frame, the last.
  size_t shared_writes = 0;
  RemoteSyscalls remote(tracee);
  Registers now = start;
  for (; turn.empty() || now.ip() != start.ip() || now.sp() != start.sp();
       now = tracee.registers()) {
    const Bytes code = memory.Read({now.ip(), arch::kMaxInstructionSize});
    const auto instruction = arch::Decode(code, now.ip());
    if (turn.size() == kMaxStepsOfTurn || patches.Covering(now.ip()) != nullptr ||
        patches.IsInStub(now.ip()) || !instruction || !IsPlain(*instruction)) {
      return {};
    }
    turn.push_back({*instruction, arch::RegisterFlowOf(code), arch::Accesses(code, now.ip(), now)});
    loop.lowest_instruction = std::min(loop.lowest_instruction, now.ip());
    for (const arch::Access& access : turn.back().accesses) {
      if (!access.is_certain) return {};
      loop.reads.push_back(access.range);
      const bool is_in_frame = access.range.start - (now.sp() - arch::kRedZoneSize) < kPageSize;
      // One atomic instruction is an attempt at a lock. Any other write may release one.
      if (access.writes && !is_in_frame) shared_writes += instruction->is_atomic ? 1 : 2;
      if (access.writes) overwritten.push_back({access.range.start, memory.Read(access.range)});
    }
    if (seeks_spin && shared_writes > 1) return {};
    if (remote.Run(ResumeMode::kOneInstruction).signal() != SIGTRAP) return {};
    if (arch::IsSpinHint(code)) hint = now.ip();
    const bool goes_back = instruction->flow != arch::Instruction::Flow::kCall &&
                           instruction->target == tracee.registers().ip() &&
                           instruction->target <= now.ip();
    if (goes_back &&
        (!back_edge || std::pair(now.sp(), now.ip()) > std::pair(back_edge->sp(), back_edge->ip())))
      back_edge = now;
  }

  Varying varying{arch::ChangedRegisters(start, now), {}};
  if (tracee.ReadVectorRegisters() != vectors) varying.registers |= arch::kOtherRegistersBit;
  for (const auto& [address, bytes] : overwritten) {
    if (memory.Read({address, bytes.size()}) != bytes) varying.Add({address, bytes.size()});
  }
  if (!IsIdle(turn, varying)) return {std::nullopt, hint};
  loop.counters = std::move(varying.memory);
  return {loop, hint || !back_edge ? hint : back_edge->ip()};
}

}  // namespace

std::optional<IdleLoop> FindIdleLoop(Tracee& tracee, const Memory& memory,
                                     const CodePatches& patches) {
  return ExamineLoop(tracee, memory, patches, false).idle;
}

std::optional<Address> FindSpinSite(Tracee& tracee, const Memory& memory,
                                    const CodePatches& patches) {
  return ExamineLoop(tracee, memory, patches, true).spin_site;
}

}  // namespace flakerec
