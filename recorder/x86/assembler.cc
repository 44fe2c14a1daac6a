#include "recorder/x86/assembler.h"

#include <cstring>

#include "recorder/x86/registers.h"

namespace flakerec::arch {
namespace {

uint8_t LowBits(Register name) { return static_cast<uint8_t>(name) & 7; }
uint8_t HighBit(Register name) { return static_cast<uint8_t>(name) >> 3; }

}  // namespace

std::optional<int32_t> RelativeOffset(Address instruction_end, Address target) {
  const auto distance = static_cast<int64_t>(target - instruction_end);
  if (distance != static_cast<int32_t>(distance)) return std::nullopt;
  return distance;
}

void Assembler::Emit(std::span<const uint8_t> bytes) {
  code_.insert(code_.end(), bytes.begin(), bytes.end());
}

void Assembler::Emit32(uint32_t value) {
  for (int shift = 0; shift < 32; shift += 8) code_.push_back(value >> shift);
}

void Assembler::Emit64(uint64_t value) {
  Emit32(value);
  Emit32(value >> 32);
}

void Assembler::EmitOffsetTo(Address target) {
  const auto offset = RelativeOffset(here() + 4, target);
  if (!offset) in_reach_ = false;
  Emit32(offset.value_or(0));
}

void Assembler::EmitAbsoluteOperand(int register_field, Address address) {
  Emit({static_cast<uint8_t>((register_field & 7) << 3 | 4), 0x25});
  Emit32(address.value());
}

void Assembler::EmitMove(uint8_t opcode, Register name, Address address) {
  Emit({static_cast<uint8_t>(0x48 | HighBit(name) << 2), opcode});
  EmitAbsoluteOperand(LowBits(name), address);
}

void Assembler::Jump(Address target) {
  Emit({0xe9});
  EmitOffsetTo(target);
}

void Assembler::Store(Register source, Address destination) { EmitMove(0x89, source, destination); }

void Assembler::Load(Address source, Register destination) { EmitMove(0x8b, destination, source); }

void Assembler::LoadConstant(uint64_t value, Register destination) {
  Emit({static_cast<uint8_t>(0x48 | HighBit(destination)),
        static_cast<uint8_t>(0xb8 | LowBits(destination))});
  Emit64(value);
}

void Assembler::LoadRaxFromAnywhere(Address source) {
  Emit({0x48, 0xa1});
  Emit64(source.value());
}

void Assembler::AddToRcx(Register addend) {
  // lea 0(addend, rcx), rcx
  Emit({static_cast<uint8_t>(0x48 | HighBit(addend)), 0x8d, 0x4c,
        static_cast<uint8_t>(0x08 | LowBits(addend)), 0});
}

void Assembler::JumpUnlessRcxIsZero(Address target) {
  Emit({0xe3, kJumpSize});
  Jump(target);
}

void Assembler::ClearByte(Address destination) {
  Emit({0xc6});
  EmitAbsoluteOperand(0, destination);
  Emit({0});
}

void Assembler::StoreXmm(int index, Address destination) {
  if (index >= 8) Emit({0x44});
  Emit({0x0f, 0x11});
  EmitAbsoluteOperand(index, destination);
}

void Assembler::StoreUpperYmm(int index, Address destination) {
  Emit({0xc4, static_cast<uint8_t>(index >= 8 ? 0x63 : 0xe3), 0x7d, 0x19});  // vextractf128
  EmitAbsoluteOperand(index, destination);
  Emit({1});
}

void Assembler::SaveX87(Address destination) {
  Emit({0x48, 0x0f, 0xae});
  EmitAbsoluteOperand(0, destination);
}

void Assembler::SaveExtendedState(Address destination) {
  Emit({0x48, 0x0f, 0xae});
  EmitAbsoluteOperand(4, destination);
}

void Assembler::EmitAdjusted(const Instruction& instruction, std::span<const uint8_t> bytes) {
  Emit(bytes);
  if (instruction.rip_displacement_offset == 0) return;
  uint8_t* field = &code_[code_.size() - bytes.size() + instruction.rip_displacement_offset];
  int32_t displacement = 0;
  std::memcpy(&displacement, field, sizeof displacement);
  const auto moved = RelativeOffset(here(), instruction.end() + int64_t{displacement});
  if (!moved) in_reach_ = false;
  displacement = moved.value_or(0);
  std::memcpy(field, &displacement, sizeof displacement);
}

void Assembler::EmitConditionalJump(const Instruction& instruction,
                                    std::span<const uint8_t> bytes) {
  const bool is_long = bytes.size() >= 6 && bytes[bytes.size() - 6] == 0x0f;
  const uint8_t opcode = bytes[bytes.size() - (is_long ? 5 : 2)];
  if (!is_long && opcode >= 0xe0) {
    // `loop` and `jrcxz` have no long form: they skip a short jump over a long one.
    Emit(bytes.first(bytes.size() - 1));
    Emit({2, 0xeb, kJumpSize});
    Jump(instruction.target.value());
  } else {
    Emit({0x0f, static_cast<uint8_t>(0x80 | (opcode & 0xf))});
    EmitOffsetTo(instruction.target.value());
  }
}

void Assembler::EmitCall(const Instruction& instruction, std::span<const uint8_t> bytes) {
  // push the constant that follows the jump
  Emit({0xff, 0x35});
  Emit32(instruction.target ? kJumpSize : bytes.size());
  if (instruction.target) {
    Jump(*instruction.target);
  } else {
    EmitAdjusted(instruction, bytes);
    code_[code_.size() - bytes.size() + instruction.modrm_offset] ^= 0x30;  // call /2 to jmp /4
  }
  Emit64(instruction.end().value());
}

bool Assembler::Relocate(const Instruction& instruction, std::span<const uint8_t> bytes) {
  using enum Instruction::Flow;
  if (instruction.flow == kSyscall || instruction.flow == kFaults || instruction.trapped ||
      (instruction.flow == kCall && instruction.based_on_stack)) {
    return false;
  }
  bytes = bytes.first(instruction.size);
  Assembler moved(here());
  if (instruction.flow == kCall) {
    moved.EmitCall(instruction, bytes);
  } else if (instruction.flow == kConditionalJump) {
    moved.EmitConditionalJump(instruction, bytes);
  } else if (instruction.target) {
    moved.Jump(*instruction.target);
  } else {
    moved.EmitAdjusted(instruction, bytes);
  }
  if (moved.in_reach()) Emit(moved.code());
  return moved.in_reach();
}

}  // namespace flakerec::arch
