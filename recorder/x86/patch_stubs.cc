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

constexpr size_t kHeadSize = 16;  // CodePatches relies on it.
constexpr uint8_t kNop = 0x90;
constexpr uint8_t kShortJump = 0xeb;

bool IsShortBranch(uint8_t opcode) { return opcode / 16 == 7; }

// The instructions after the first that the jump will cover, if a stub can stand in for them.
std::optional<std::vector<Instruction>> DisplacedAfterFirst(const Bytes& code, Address site) {
  constexpr uint8_t kJrcxz = 0xe3;  // It has no long form.
  std::vector<Instruction> displaced;
  bool is_dead = false;
  for (size_t offset = kSyscallInstructionSize; offset < kJumpSize;) {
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

// The stub is `head`, which stands for an instruction of two bytes, and then the displaced ones.
std::optional<Diversion> DivertFirstInstruction(const Bytes& code, Address site,
                                                const Bytes& head) {
  const auto displaced = code.size() < kJumpSize ? std::nullopt : DisplacedAfterFirst(code, site);
  if (!displaced) return std::nullopt;
  const uint64_t size = std::max(displaced->back().end() - site, kJumpSize);
  unsigned entries = 0;
  for (const Instruction& instruction : *displaced) entries |= 1U << (instruction.address - site);
  const auto make_stub = [=](Address stub) -> std::optional<Bytes> {
    Assembler assembler(stub);
    assembler.Emit(head);
    for (const Instruction& instruction : *displaced) {
      if (!assembler.Relocate(instruction, std::span(code).subspan(instruction.address - site)))
        return std::nullopt;
    }
    assembler.Jump(site + size);
    return assembler.code();
  };
  return Diversion{size, entries, make_stub};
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
  return code.size() >= 2 && code[0] == 0x0f && code[1] == 0x31;
}

std::optional<Diversion> DivertToBuffer(const Bytes& code, Address site,
                                        const preload::Landmarks& buffer) {
  Assembler head{Address()};
  if (IsTimestamp(code)) {
    head.Emit({0x48, 0x8d, 0x15, 7, 0, 0, 0, 0xb8});  // lea trap(%rip), %rdx; mov $entry, %eax
    head.Emit32(buffer.timestamp_entry);
    head.Emit({0xff, 0xe0, kTrapOpcode, kNop});  // jmp *%rax
  } else if (code.size() >= 2 &&
             std::equal(kSyscallInstruction.begin(), kSyscallInstruction.end(), code.begin())) {
    head.Emit({0x4c, 0x8d, 0x1d, 7, 0, 0, 0, 0xb9});  // lea syscall(%rip), %r11; mov $entry, %ecx
    head.Emit32(buffer.entry);
    head.Emit({0xff, 0xe1, 0x0f, 0x05});  // jmp *%rcx; syscall
  } else {
    return std::nullopt;
  }
  return DivertFirstInstruction(code, site, head.code());
}

bool IsSpinHint(std::span<const uint8_t> code) {
  return code.size() >= 2 && code[0] == 0xf3 && code[1] == 0x90;  // pause
}

bool IsSpinInstruction(std::span<const uint8_t> code) {
  return IsSpinHint(code) ||
         (code.size() >= 2 && (IsShortBranch(code[0]) || code[0] == kShortJump) &&
          static_cast<int8_t>(code[1]) < 0);
}

std::optional<Address> AfterSpin(std::span<const uint8_t> code, const Registers& registers) {
  const auto has = [&](int bit) { return (registers[Register::kFlags] >> bit & 1) != 0; };
  const bool is_less = has(7) != has(11);
  // In the order of the opcodes, each of which is followed by its opposite.
  const std::array conditions = {has(11), has(0), has(6),  has(0) || has(6),
                                 has(7),  has(2), is_less, is_less || has(6)};
  if (IsShortBranch(code[0]) && conditions.at(code[0] % 16 / 2) == (code[0] % 2 != 0))
    return std::nullopt;
  return registers.ip() + 2 + (IsSpinHint(code) ? 0 : int64_t{static_cast<int8_t>(code[1])});
}

std::optional<Diversion> DivertSpin(const Bytes& code, Address site) {
  if (!IsSpinInstruction(code)) return std::nullopt;
  Bytes head(kHeadSize, kNop);
  head[kHeadSize - 2] = kTrapOpcode;
  if (IsShortBranch(code[0])) {
    head[0] = code[0] ^ 1;  // On the opposite condition, past the trap.
    head[1] = kHeadSize - 2;
  }
  return DivertFirstInstruction(code, site, head);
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
  return {kJumpSize, 0, make_stub};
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
  return Diversion{kJumpSize, 0, make_stub};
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
