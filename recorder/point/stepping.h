#pragma once

#include <functional>
#include <optional>

#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "recorder/x86/instruction.h"

// Single steps that the program cannot notice.
namespace flakerec {

// Resumes a thread, and returns its next stop. Nothing if it has run for too long.
using Runner = std::function<std::optional<Stop>(ResumeMode)>;

inline std::optional<arch::Instruction> InstructionAt(const Memory& memory, Address address) {
  return arch::Decode(memory.Read({address, arch::kMaxInstructionSize}), address);
}

// One instruction, or one turn of a repeated one. Flags that it stores do not show the step.
std::optional<Stop> StepInstruction(Tracee& tracee, const Memory& memory, const Runner& run);

// Whether `stop` reports the end of a single step, and nothing else.
bool IsStep(const Tracee& tracee, const std::optional<Stop>& stop);

// Whether a step over it is quick, and needs no event.
bool IsPlain(const arch::Instruction& instruction);

}  // namespace flakerec
