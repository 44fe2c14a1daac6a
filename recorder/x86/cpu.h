#pragma once

#include <cstdint>
#include <optional>

#include "recorder/x86/instruction.h"
#include "traces_schema/registers.h"

// The CPU as a recorded program sees it.
namespace flakerec::arch {

struct CpuidResult {
  uint32_t eax = 0, ebx = 0, ecx = 0, edx = 0;
};

// The real answers.
CpuidResult Cpuid(uint32_t leaf, uint32_t subleaf);
bool HasXsave();
uint64_t EnabledStateComponents();

enum class Asker {
  kProgram,
  // glibc's loader picks string functions for the whole process. Showing it no more than x86-64-v3
  // lets an ordinary trace replay on any recent CPU.
  kLoader,
};

// Does what the trapped `instruction` would, and moves past it. Features whose results we cannot
// record in generated code (RDRAND, RDSEED, RDPID, transactions, timed waits) are hidden.
void Emulate(const Instruction& instruction, Asker asker, Registers& registers,
             std::optional<uint64_t> timestamp = std::nullopt);

uint64_t ReadTimestamp();

// What the loader is told for a leaf that depends on neither ecx nor the core. Else nothing.
std::optional<CpuidResult> FixedAnswerForLoader(uint32_t leaf);

}  // namespace flakerec::arch
