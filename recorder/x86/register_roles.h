#pragma once

#include <optional>
#include <span>
#include <vector>

#include "traces_schema/registers.h"

// What replay and the debuggers need to know of a register set, without naming its members. A
// register is an index into Registers::values, which starts with the general ones.
namespace flakerec::arch {

const char* RegisterName(size_t index);

// The instruction pointer is looked at first, since the others say little if it differs. The flags
// are left out, as those that an instruction leaves undefined differ between CPUs. So are the
// registers that a syscall overwrites, if the thread has `entered_syscall`.
std::optional<size_t> FirstDifferentRegister(const Registers& left, const Registers& right,
                                             bool entered_syscall);

// As a set in the form of RegisterFlow's.
uint32_t ChangedRegisters(const Registers& before, const Registers& after);

// The flags that conditional branches test, and what debuggers call their register.
uint64_t BranchFlags(const Registers& registers);
inline constexpr const char* kFlagsName = "eflags";
// Set in what an instruction that `stores_flags` has pushed during a single step.
inline constexpr uint16_t kSingleStepFlag = 1 << 8;
// Without the flag that the CPU sets at a fault, which the program never sees.
Registers WithoutResumeFlag(Registers registers);

// From what preload/entry.S has saved, but for the instruction pointer.
Registers RestoreFromBuffer(Registers current, std::span<const uint64_t> general, uint64_t flags);
// Changes those as entry.S does on its way out of a syscall. Returns the stub's own instruction.
Address LeaveSyscallStub(Registers& registers, uint32_t call_made);

// In the order of DWARF's numbers. The general ones come first.
std::vector<uint64_t> DwarfRegisters(const Registers& registers);
inline constexpr size_t kDwarfGeneralCount = 16;
inline constexpr size_t kDwarfStackPointer = 7;

// Unwinds from a function that has pushed nothing, to within the call that entered it.
void LeaveFramelessFunction(Registers& registers, uint64_t top_of_stack);

}  // namespace flakerec::arch
