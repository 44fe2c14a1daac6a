#include "recorder/x86/register_roles.h"

#include <algorithm>

#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/registers.h"

namespace flakerec::arch {

using enum Register;

const char* RegisterName(size_t index) { return kRegisterNames[index]; }

std::optional<size_t> FirstDifferentRegister(const Registers& left, const Registers& right,
                                             bool entered_syscall) {
  for (size_t step = 0; step < kRegisterCount; ++step) {
    const size_t index = (step + Registers::kInstructionPointer) % kRegisterCount;
    const auto name = static_cast<Register>(index);
    const bool is_dead = name == kFlags || (entered_syscall && (name == kRcx || name == kR11));
    if (!is_dead && left[name] != right[name]) return index;
  }
  return std::nullopt;
}

uint32_t ChangedRegisters(const Registers& before, const Registers& after) {
  uint32_t changed = before[kFlags] != after[kFlags] ? kFlagsBit : 0;
  for (size_t index = 0; index < kGeneralRegisterCount; ++index) {
    if (before[index] != after[index]) changed |= 1U << index;
  }
  return changed;
}

// Carry, zero, sign and overflow.
uint64_t BranchFlags(const Registers& registers) { return registers[kFlags] & 0x8c1; }

Registers WithoutResumeFlag(Registers registers) {
  registers[kFlags] &= ~(uint64_t{1} << 16);
  return registers;
}

Registers RestoreFromBuffer(Registers current, std::span<const uint64_t> general, uint64_t flags) {
  std::ranges::copy(general, current.values.begin());
  current[kFlags] = flags;
  return current;
}

Address LeaveSyscallStub(Registers& registers, uint32_t call_made) {
  const Address stub(registers[kR11]);
  registers[kRcx] = call_made;
  registers[kR11] += call_made * kSyscallInstructionSize;
  return stub;
}

std::vector<uint64_t> DwarfRegisters(const Registers& registers) {
  std::vector<uint64_t> values;
  for (const Register name : {kRax, kRdx, kRcx, kRbx, kRsi, kRdi, kRbp, kRsp, kR8, kR9, kR10, kR11,
                              kR12, kR13, kR14, kR15, kRip})
    values.push_back(registers[name]);
  return values;
}

void LeaveFramelessFunction(Registers& registers, uint64_t top_of_stack) {
  registers[kRip] = top_of_stack - 1;
  registers[kRsp] += sizeof top_of_stack;
}

}  // namespace flakerec::arch
