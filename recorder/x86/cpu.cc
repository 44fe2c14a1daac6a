#include "recorder/x86/cpu.h"

#include <cpuid.h>
#include <sched.h>
#include <sys/random.h>

#include <initializer_list>
#include <map>

#include "recorder/x86/registers.h"

namespace flakerec::arch {
namespace {

constexpr uint32_t Bits(std::initializer_list<int> positions) {
  uint32_t mask = 0;
  for (const int position : positions) mask |= uint32_t{1} << position;
  return mask;
}

void HideUnrecordable(uint32_t leaf, uint32_t subleaf, CpuidResult& result) {
  if (leaf == 1) result.ecx &= ~bit_RDRND;
  if (leaf == 7 && subleaf == 0) {
    result.ebx &= ~(bit_HLE | bit_RTM | bit_RDSEED);
    result.ecx &= ~(bit_RDPID | bit_WAITPKG);
  }
  if (leaf == 0x80000001) result.ecx &= ~bit_MWAITX;
}

void HideBeyondV3(uint32_t leaf, uint32_t subleaf, CpuidResult& result) {
  if (leaf == 7 && subleaf == 0) {
    result.ebx &= ~Bits({16, 17, 21, 26, 27, 28, 30, 31});  // AVX-512
    result.ecx &= ~Bits({1, 6, 7, 11, 12, 14});             // AVX-512, shadow stacks
    result.edx &= ~Bits({2, 3, 8, 22, 23, 24, 25});         // AVX-512, AMX
  }
  if (leaf == 7 && subleaf == 1) result = {};
  if (leaf == 0x80000001) result.ecx &= ~(bit_XOP | bit_FMA4);
}

uint64_t ReadControlRegister(uint32_t index) {
  uint32_t low = 0;
  uint32_t high = 0;
  asm volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(index));
  return uint64_t{high} << 32 | low;
}

void SetPair(Registers& registers, uint64_t value) {
  registers[Register::kRax] = static_cast<uint32_t>(value);
  registers[Register::kRdx] = value >> 32;
}

// In a nested virtual machine, the real instruction takes longer than a stop. Every loader asks the
// same, and has no use for the leaves' note of the core.
CpuidResult AnswerForLoader(uint32_t leaf, uint32_t subleaf) {
  static std::map<std::pair<uint32_t, uint32_t>, CpuidResult> answers;
  const auto [answer, is_new] = answers.try_emplace({leaf, subleaf});
  if (is_new) {
    answer->second = Cpuid(leaf, subleaf);
    HideBeyondV3(leaf, subleaf, answer->second);
  }
  return answer->second;
}

bool IsFixedLeaf(uint32_t leaf) {
  return leaf == 0 || leaf == 2 || (leaf >= 0x80000000 && leaf <= 0x80000008);
}

void EmulateCpuid(Asker asker, Registers& registers) {
  const uint32_t leaf = registers[Register::kRax];
  // For these, ecx may hold anything.
  const uint32_t subleaf = leaf == 1 || IsFixedLeaf(leaf) ? 0 : registers[Register::kRcx];
  CpuidResult result =
      asker == Asker::kLoader ? AnswerForLoader(leaf, subleaf) : Cpuid(leaf, subleaf);
  HideUnrecordable(leaf, subleaf, result);
  registers[Register::kRax] = result.eax;
  registers[Register::kRbx] = result.ebx;
  registers[Register::kRcx] = result.ecx;
  registers[Register::kRdx] = result.edx;
}

void EmulateRandom(const Instruction& instruction, Registers& registers) {
  constexpr uint64_t kArithmeticFlags = 0x8d5;
  uint64_t value = 0;
  const bool succeeded = getrandom(&value, sizeof value, 0) == sizeof value;
  uint64_t& destination = registers[instruction.destination];
  if (instruction.destination_bits == 16) value = (destination & ~0xffff) | (value & 0xffff);
  destination = instruction.destination_bits == 32 ? static_cast<uint32_t>(value) : value;
  registers[Register::kFlags] =
      (registers[Register::kFlags] & ~kArithmeticFlags) | (succeeded ? 1 : 0);
}

}  // namespace

CpuidResult Cpuid(uint32_t leaf, uint32_t subleaf) {
  CpuidResult result;
  __cpuid_count(leaf, subleaf, result.eax, result.ebx, result.ecx, result.edx);
  return result;
}

std::optional<CpuidResult> FixedAnswerForLoader(uint32_t leaf) {
  if (!IsFixedLeaf(leaf)) return std::nullopt;
  CpuidResult result = AnswerForLoader(leaf, 0);
  HideUnrecordable(leaf, 0, result);
  return result;
}

bool HasXsave() {
  static const bool kHas = (Cpuid(1, 0).ecx & bit_OSXSAVE) != 0;
  return kHas;
}

uint64_t EnabledStateComponents() {
  constexpr uint64_t kX87AndSse = 3;
  return HasXsave() ? ReadControlRegister(0) : kX87AndSse;
}

uint64_t ReadTimestamp() { return __builtin_ia32_rdtsc(); }

void Emulate(const Instruction& instruction, Asker asker, Registers& registers,
             std::optional<uint64_t> timestamp) {
  constexpr uint64_t kX87SseAndAvx = 7;
  switch (instruction.trapped.value()) {
    case TrappedInstruction::kRdtscp:
      registers[Register::kRcx] = sched_getcpu();
      [[fallthrough]];
    case TrappedInstruction::kRdtsc:
      SetPair(registers, timestamp ? *timestamp : ReadTimestamp());
      break;
    case TrappedInstruction::kCpuid:
      EmulateCpuid(asker, registers);
      break;
    case TrappedInstruction::kXgetbv:
      // Register 1, the components in use, may name more than are.
      SetPair(registers,
              EnabledStateComponents() & (asker == Asker::kLoader ? kX87SseAndAvx : ~uint64_t{0}));
      break;
    case TrappedInstruction::kRdrand:
    case TrappedInstruction::kRdseed:
      EmulateRandom(instruction, registers);
      break;
    case TrappedInstruction::kSpin:  // No instruction decodes as that.
      break;
    case TrappedInstruction::kRdpid:
      registers[instruction.destination] = sched_getcpu();
      break;
  }
  registers.set_ip(instruction.end());
}

}  // namespace flakerec::arch
