#include "recorder/x86/moves.h"

#include "recorder/x86/decoded.h"
#include "recorder/x86/instruction.h"

namespace flakerec::arch {
namespace {

// Not ah and its like, nor a segment register.
std::optional<Register> LowPartOf(const ZydisDecodedOperand& operand) {
  if (operand.type != ZYDIS_OPERAND_TYPE_REGISTER ||
      (operand.reg.value >= ZYDIS_REGISTER_AH && operand.reg.value <= ZYDIS_REGISTER_BH))
    return std::nullopt;
  return GeneralRegister(operand.reg.value);
}

uint64_t MaskOf(int bits) { return ~uint64_t{0} >> (64 - bits); }

}  // namespace

bool EmulateMove(std::span<const uint8_t> code, Registers& registers, const MemoryPort& memory) {
  Decoded decoded;
  if (!decoded.From(code)) return false;
  const ZydisMnemonic mnemonic = decoded.instruction.mnemonic;
  const bool extends_sign = mnemonic == ZYDIS_MNEMONIC_MOVSX || mnemonic == ZYDIS_MNEMONIC_MOVSXD;
  const bool is_jump = mnemonic == ZYDIS_MNEMONIC_JMP &&
                       decoded.instruction.meta.branch_type == ZYDIS_BRANCH_TYPE_NEAR;
  if (mnemonic != ZYDIS_MNEMONIC_MOV && mnemonic != ZYDIS_MNEMONIC_MOVZX && !extends_sign &&
      !is_jump)
    return false;
  const std::optional<Access> access = ExplicitAccess(code, registers.ip(), registers);
  uint64_t value = 0;
  if (!access || !access->is_certain || access->range.size > sizeof value) return false;
  const std::span<uint8_t> bytes(reinterpret_cast<uint8_t*>(&value), access->range.size);
  const ZydisDecodedOperand& target = decoded.all_operands[0];
  const ZydisDecodedOperand& source = decoded.all_operands[1];
  Address next = registers.ip() + decoded.instruction.length;
  if (is_jump) {
    if (bytes.size() != sizeof value || !memory.load(access->range.start, bytes)) return false;
    next = Address(value);
  } else if (access->writes) {
    const std::optional<Register> from = LowPartOf(source);
    if (!from && source.type != ZYDIS_OPERAND_TYPE_IMMEDIATE) return false;
    value = from ? registers[*from] : source.imm.value.u;
    if (!memory.store(access->range.start, bytes)) return false;
  } else {
    const std::optional<Register> to = LowPartOf(target);
    if (!to || !memory.load(access->range.start, bytes)) return false;
    if (extends_sign && value >> (source.size - 1) != 0) value |= ~MaskOf(source.size);
    // Writing the low half clears the high one. Writing less leaves the rest.
    const uint64_t kept = target.size < 32 ? registers[*to] & ~MaskOf(target.size) : 0;
    registers[*to] = kept | (value & MaskOf(target.size));
  }
  registers.set_ip(next);
  return true;
}

}  // namespace flakerec::arch
