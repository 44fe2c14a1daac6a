#pragma once

#include <span>
#include <vector>

#include "recorder/x86/instruction.h"

// Breakpoints, and questions about machine code that one decoded instruction does not answer.
namespace flakerec::arch {

// Replaces the first byte of an instruction. BreakpointAddress recognises its trap.
inline constexpr uint8_t kBreakpoint = 0xcc;

// Whether a stub can run a copy of the instruction, whose encoding starts `code`.
bool CanRelocate(const Instruction& instruction, std::span<const uint8_t> code);

// Whether any bytes in the page would be a branch to one of `entries`, if they were an instruction.
// `code` starts at `page`, and goes on for kJumpSize after its end.
bool MayBranchTo(std::span<const uint8_t> code, Address page, std::span<const Address> entries);

bool EndsWithCall(std::span<const uint8_t> code);
bool SetsFramePointer(std::span<const uint8_t> prologue);

// The address of a memory operand whose base is Instruction::Base::kCode.
Address RelativeOperand(const Instruction& instruction, std::span<const uint8_t> code);

// The offsets of the `syscall` instructions that come just after a load of one of those numbers.
std::vector<uint64_t> FindFixedCalls(std::span<const uint8_t> code,
                                     std::span<const uint32_t> numbers);

}  // namespace flakerec::arch
