#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <span>

#include "recorder/x86/instruction.h"
#include "recorder/x86/registers.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

namespace flakerec::arch {

// The 32-bit offset from the end of an instruction to `target`, if that is near enough.
std::optional<int32_t> RelativeOffset(Address instruction_end, Address target);

// Writes the few kinds of instruction that stubs need. None touches the flags, and an absolute
// address is below 2 GB unless a comment says otherwise.
class Assembler {
 public:
  explicit Assembler(Address origin) : origin_(origin) {}

  Address here() const { return origin_ + code_.size(); }
  const Bytes& code() const { return code_; }
  // False once some target was out of reach.
  bool in_reach() const { return in_reach_; }

  void Emit(std::initializer_list<uint8_t> bytes) { Emit(std::span(bytes)); }
  void Emit(std::span<const uint8_t> bytes);
  void Emit32(uint32_t value);
  void Emit64(uint64_t value);

  void Jump(Address target);
  void Breakpoint() { Emit({0xcc}); }
  void Store(Register source, Address destination);
  void Load(Address source, Register destination);
  void LoadConstant(uint64_t value, Register destination);
  void LoadRaxFromAnywhere(Address source);
  void AddToRcx(Register addend);
  void JumpUnlessRcxIsZero(Address target);
  void ClearByte(Address destination);
  void StoreXmm(int index, Address destination);
  void StoreUpperYmm(int index, Address destination);
  void SaveX87(Address destination);
  // Saves the components in edx:eax.
  void SaveExtendedState(Address destination);

  // Appends code that does what `instruction`, encoded as `bytes`, does at its own address, or
  // appends nothing and returns false. A call still pushes its own return address.
  bool Relocate(const Instruction& instruction, std::span<const uint8_t> bytes);

 private:
  void EmitOffsetTo(Address target);
  void EmitAbsoluteOperand(int register_field, Address address);
  void EmitMove(uint8_t opcode, Register name, Address address);
  void EmitAdjusted(const Instruction& instruction, std::span<const uint8_t> bytes);
  void EmitConditionalJump(const Instruction& instruction, std::span<const uint8_t> bytes);
  void EmitCall(const Instruction& instruction, std::span<const uint8_t> bytes);

  Address origin_;
  Bytes code_;
  bool in_reach_ = true;
};

}  // namespace flakerec::arch
