#include "recorder/x86/patch_stubs.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "recorder/x86/abi.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec::arch {
namespace {

using Flow = Instruction::Flow;

constexpr size_t kCopyOffset = 14;  // CodePatches relies on it.
constexpr uint8_t kNop = 0x90;

struct Branch {
  uint64_t size = 0;
  int64_t distance = 0;              // From its end.
  std::optional<uint8_t> condition;  // The low half of the opcode.
};

std::optional<Branch> BranchAt(std::span<const uint8_t> code) {
  const auto is = [&](size_t size, size_t index, uint8_t mask, uint8_t opcode) {
    return code.size() >= size && (code[index] & mask) == opcode;
  };
  const auto long_distance = [&](size_t offset) {
    int32_t distance = 0;
    std::memcpy(&distance, &code[offset], sizeof distance);
    return distance;
  };
  if (is(2, 0, 0xf0, 0x70)) return Branch{2, static_cast<int8_t>(code[1]), code[0] % 16};
  if (is(2, 0, 0xff, 0xeb)) return Branch{2, static_cast<int8_t>(code[1]), std::nullopt};
  if (is(6, 0, 0xff, 0x0f) && is(6, 1, 0xf0, 0x80))
    return Branch{6, long_distance(2), code[1] % 16};
  if (is(5, 0, 0xff, 0xe9)) return Branch{5, long_distance(1), std::nullopt};
  return std::nullopt;
}

// The instructions after the first that the jump will cover, if a stub can stand in for them.
std::optional<std::vector<Instruction>> DisplacedAfterFirst(const Bytes& code, Address site,
                                                            uint64_t first_size) {
  constexpr uint8_t kJrcxz = 0xe3;  // It has no long form.
  std::vector<Instruction> displaced;
  bool is_dead = false;
  for (size_t offset = first_size; offset < kJumpSize;) {
    const auto next = Decode(std::span(code).subspan(std::min(offset, code.size())), site + offset);
    if (!next) return std::nullopt;
    offset += next->size;
    if (is_dead) {
      if (!next->is_padding) return std::nullopt;
      continue;
    }
    is_dead = !next->falls_through();
    // Only the last one may change its size, so that each has an address in the program.
    const bool is_plain = next->flow == Flow::kNext || next->flow == Flow::kReturn;
    const bool is_last_jump = next->target && next->flow != Flow::kCall &&
                              code[next->address - site] != kJrcxz &&
                              (is_dead || offset >= kJumpSize);
    if (next->trapped || next->is_repeated || !(is_plain || is_last_jump)) {
      return std::nullopt;
    }
    displaced.push_back(*next);
  }
  return displaced;
}

// The stub is a head, which stands for the first instruction, and then the displaced ones.
std::optional<Diversion> DivertFirstInstruction(const Bytes& code, Address site,
                                                uint64_t first_size, uint64_t lead,
                                                const std::function<bool(Assembler&)>& emit_head) {
  const auto displaced =
      code.size() < kJumpSize ? std::nullopt : DisplacedAfterFirst(code, site, first_size);
  if (!displaced) return std::nullopt;
  const uint64_t size =
      std::max(displaced->empty() ? first_size : displaced->back().end() - site, kJumpSize);
  unsigned entries = 0;
  for (const Instruction& instruction : *displaced) entries |= 1U << (instruction.address - site);
  const auto make_stub = [=](Address stub) -> std::optional<Bytes> {
    Assembler assembler(stub);
    if (!emit_head(assembler)) return std::nullopt;
    for (const Instruction& instruction : *displaced) {
      if (!assembler.Relocate(instruction, std::span(code).subspan(instruction.address - site)))
        return std::nullopt;
    }
    assembler.Jump(site + size);
    return assembler.code();
  };
  return Diversion{size, entries, lead, make_stub};
}

// With no register to spare, the stub tells the buffer through memory where it is.
std::optional<Diversion> DivertInstruction(const Bytes& code, Address site, uint64_t size,
                                           preload::InstructionKind kind,
                                           std::optional<Branch> branch = std::nullopt) {
  using preload::kTrapOffset;
  // A probe stands for no instruction, so its trap comes ahead of the copy.
  const uint64_t lead = kTrapOffset - kCopyOffset + (size == 0 ? 1 : 0);
  return DivertFirstInstruction(code, site, size, lead, [=](Assembler& head) {
    const Address trap = head.here() + kTrapOffset;
    if (branch && branch->condition) {
      // On the opposite condition, past the trap.
      head.Emit({static_cast<uint8_t>(0x70 + (*branch->condition ^ 1)),
                 static_cast<uint8_t>(kTrapOffset - 2 + size)});
    } else {
      head.Emit({0x66, kNop});
    }
    for (const uint32_t half : {0, 1}) {
      head.Emit({0xc7, 0x04, 0x25});  // movl $value, address
      head.Emit32(preload::kTrapAddress + 4 * half);
      head.Emit32(trap.value() >> (32 * half));
    }
    head.Emit({0xff, 0x24, 0x25});  // jmp *address
    head.Emit32(preload::kInstructionEntryPointer);
    const uint64_t trap_size = std::max<uint64_t>(size, 1);
    const auto next =
        RelativeOffset(trap, branch ? site + size + branch->distance : trap + trap_size);
    head.Emit32(next.value_or(0));
    head.Emit({static_cast<uint8_t>(kind), kTrapOpcode});
    head.Emit(Bytes(trap_size - 1, kNop));
    return next.has_value();
  });
}

bool IsTimestampAndCpu(std::span<const uint8_t> code) {
  return code.size() >= 3 && code[0] == 0x0f && code[1] == 0x01 && code[2] == 0xf9;  // rdtscp
}

}  // namespace

Bytes JumpCode(Address from, Address to) {
  Assembler jump(from);
  jump.Jump(to);
  return jump.code();
}

Bytes TrapCode(const Instruction& instruction, bool is_in_loader) {
  // The loader times itself for LD_DEBUG alone, and can do with whatever the registers hold.
  const bool is_needless =
      is_in_loader && instruction.trapped == TrappedInstruction::kRdtsc && instruction.size == 2;
  return is_needless ? Bytes{0x66, 0x90} : Bytes{kTrapOpcode};
}

bool IsTimestamp(std::span<const uint8_t> code) {
  return (code.size() >= 2 && code[0] == 0x0f && code[1] == 0x31) || IsTimestampAndCpu(code);
}

std::optional<Diversion> DivertTimestamp(const Bytes& code, Address site) {
  using enum preload::InstructionKind;
  if (!IsTimestamp(code)) return std::nullopt;
  return IsTimestampAndCpu(code) ? DivertInstruction(code, site, 3, kTimestampAndCpu)
                                 : DivertInstruction(code, site, 2, kTimestamp);
}

std::optional<Diversion> DivertSyscall(const Bytes& code, Address site,
                                       const preload::Landmarks& buffer) {
  if (code.size() < kSyscallInstructionSize ||
      !std::equal(kSyscallInstruction.begin(), kSyscallInstruction.end(), code.begin())) {
    return std::nullopt;
  }
  const auto emit_head = [entry = buffer.entry](Assembler& head) {
    head.Emit({0x4c, 0x8d, 0x1d, 7, 0, 0, 0, 0xb9});  // lea syscall(%rip), %r11; mov $entry, %ecx
    head.Emit32(entry);
    head.Emit({0xff, 0xe1, 0x0f, 0x05});  // jmp *%rcx; syscall
    return true;
  };
  return DivertFirstInstruction(code, site, kSyscallInstructionSize, 0, emit_head);
}

bool IsSpinHint(std::span<const uint8_t> code) {
  return code.size() >= 2 && code[0] == 0xf3 && code[1] == 0x90;  // pause
}

bool IsSpinInstruction(std::span<const uint8_t> code) {
  return IsSpinHint(code) || BranchAt(code).value_or(Branch()).distance < 0;
}

std::optional<Address> AfterSpin(std::span<const uint8_t> code, const Registers& registers) {
  const auto has = [&](int bit) { return (registers[Register::kFlags] >> bit & 1) != 0; };
  const bool is_less = has(7) != has(11);
  // In the order of the opcodes, each of which is followed by its opposite.
  const std::array conditions = {has(11), has(0), has(6),  has(0) || has(6),
                                 has(7),  has(2), is_less, is_less || has(6)};
  const auto [size, distance, condition] = BranchAt(code).value_or(Branch{2, 0, std::nullopt});
  if (condition && conditions.at(*condition / 2) == (*condition % 2 != 0)) return std::nullopt;
  return registers.ip() + size + distance;
}

std::optional<Diversion> DivertSpin(const Bytes& code, Address site) {
  if (!IsSpinInstruction(code)) return std::nullopt;
  const std::optional<Branch> branch = BranchAt(code);
  return DivertInstruction(code, site, branch ? branch->size : 2, preload::InstructionKind::kSpin,
                           branch);
}

bool IsProbeInstruction(std::span<const uint8_t> code) {
  const auto instruction = Decode(code, Address());
  return instruction && instruction->flow == Flow::kNext && !instruction->trapped &&
         instruction->memory_base != Instruction::Base::kNone;
}

std::optional<Diversion> DivertProbe(const Bytes& code, Address site) {
  if (!IsProbeInstruction(code)) return std::nullopt;
  return DivertInstruction(code, site, 0, preload::InstructionKind::kProbe);
}

Diversion DivertSpill(Address site, bool is_save) {
  // The binder uses no AVX instruction, so the upper halves of these registers need no saving.
  constexpr int kArgumentRegisters = 8;
  constexpr uint32_t kSpillOffset = 0x40;
  const auto make_stub = [=](Address stub) {
    Assembler assembler(stub);
    for (uint32_t index = 0; index < kArgumentRegisters; ++index) {
      // movups between xmm and offset(%rsp)
      const uint32_t offset = kSpillOffset + 16 * index;
      const bool is_short = offset < 0x80;
      assembler.Emit({0x0f, static_cast<uint8_t>(is_save ? 0x11 : 0x10),
                      static_cast<uint8_t>((is_short ? 0x44 : 0x84) | index << 3), 0x24});
      if (is_short) {
        assembler.Emit({static_cast<uint8_t>(offset)});
      } else {
        assembler.Emit32(offset);
      }
    }
    assembler.Jump(site + kJumpSize);
    return assembler.code();
  };
  return {kJumpSize, 0, 0, make_stub};
}

std::optional<Diversion> DivertCpuQuery(const Bytes& code, Address site) {
  constexpr uint64_t kCpuidSize = 2;
  uint32_t leaf = 0;
  if (code.size() < kJumpSize) return std::nullopt;
  std::memcpy(&leaf, &code[1], sizeof leaf);
  const std::optional<CpuidResult> fixed = FixedAnswerForLoader(leaf);
  if (!fixed) return std::nullopt;
  const auto make_stub = [site, answer = *fixed](Address stub) {
    Assembler assembler(stub);
    assembler.LoadConstant(answer.eax, Register::kRax);
    assembler.LoadConstant(answer.ebx, Register::kRbx);
    assembler.LoadConstant(answer.ecx, Register::kRcx);
    assembler.LoadConstant(answer.edx, Register::kRdx);
    assembler.Jump(site + kJumpSize + kCpuidSize);
    return assembler.code();
  };
  return Diversion{kJumpSize, 0, 0, make_stub};
}

Bytes SyscallFunction(int number) {
  Assembler code{Address()};
  code.Emit({0x48, 0xc7, 0xc0});  // mov $number, %rax
  code.Emit32(number);
  if (number >= 0) code.Emit({0x0f, 0x05, 0x0f, 0x1f, 0x00});  // syscall; nopl (%rax)
  code.Emit({0xc3});                                           // ret
  return code.code();
}

}  // namespace flakerec::arch
