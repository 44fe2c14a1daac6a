#include "recorder/x86/instruction.h"

#include <Zydis/Zydis.h>

#include <array>

#include "recorder/x86/decoded.h"
#include "recorder/x86/registers.h"

namespace flakerec::arch {
namespace {

Instruction::Flow FlowOf(const ZydisDecodedInstruction& decoded) {
  using enum Instruction::Flow;
  if (decoded.mnemonic == ZYDIS_MNEMONIC_SYSCALL) return kSyscall;
  if ((decoded.attributes & ZYDIS_ATTRIB_IS_PRIVILEGED) != 0 ||
      decoded.meta.branch_type == ZYDIS_BRANCH_TYPE_FAR || decoded.mnemonic == ZYDIS_MNEMONIC_UD2 ||
      decoded.meta.isa_ext == ZYDIS_ISA_EXT_RTM || decoded.meta.isa_ext == ZYDIS_ISA_EXT_KNCV) {
    return kFaults;
  }
  switch (decoded.meta.category) {
    case ZYDIS_CATEGORY_UNCOND_BR:
      return kJump;
    case ZYDIS_CATEGORY_COND_BR:
      return kConditionalJump;
    case ZYDIS_CATEGORY_CALL:
      return kCall;
    case ZYDIS_CATEGORY_RET:
      return kReturn;
    case ZYDIS_CATEGORY_INTERRUPT:
    case ZYDIS_CATEGORY_SYSCALL:
    case ZYDIS_CATEGORY_IO:
    case ZYDIS_CATEGORY_IOSTRINGOP:
      return kFaults;
    default:
      return kNext;
  }
}

std::optional<TrappedInstruction> TrappedKind(ZydisMnemonic mnemonic) {
  switch (mnemonic) {
    case ZYDIS_MNEMONIC_RDTSC:
      return TrappedInstruction::kRdtsc;
    case ZYDIS_MNEMONIC_RDTSCP:
      return TrappedInstruction::kRdtscp;
    case ZYDIS_MNEMONIC_CPUID:
      return TrappedInstruction::kCpuid;
    case ZYDIS_MNEMONIC_XGETBV:
      return TrappedInstruction::kXgetbv;
    case ZYDIS_MNEMONIC_RDRAND:
      return TrappedInstruction::kRdrand;
    case ZYDIS_MNEMONIC_RDSEED:
      return TrappedInstruction::kRdseed;
    case ZYDIS_MNEMONIC_RDPID:
      return TrappedInstruction::kRdpid;
    default:
      return std::nullopt;
  }
}

bool SavesExtendedState(ZydisMnemonic mnemonic) {
  return mnemonic == ZYDIS_MNEMONIC_XSAVE || mnemonic == ZYDIS_MNEMONIC_XSAVE64 ||
         mnemonic == ZYDIS_MNEMONIC_XSAVEC || mnemonic == ZYDIS_MNEMONIC_XSAVEC64 ||
         mnemonic == ZYDIS_MNEMONIC_XSAVEOPT || mnemonic == ZYDIS_MNEMONIC_XSAVEOPT64;
}

uint64_t StartOf(const ZydisDecodedInstruction& decoded, const ZydisDecodedOperand& operand,
                 Address address, const Registers& registers) {
  uint64_t start = operand.mem.disp.value;
  if (operand.mem.base == ZYDIS_REGISTER_RIP || operand.mem.base == ZYDIS_REGISTER_EIP)
    start += address.value() + decoded.length;
  if (const auto base = GeneralRegister(operand.mem.base)) start += registers[*base];
  if (const auto index = GeneralRegister(operand.mem.index)) {
    start += registers[*index] * operand.mem.scale;
  }
  if (decoded.address_width == 32) start = static_cast<uint32_t>(start);
  if (operand.mem.segment == ZYDIS_REGISTER_FS) start += registers[Register::kFsBase];
  if (operand.mem.segment == ZYDIS_REGISTER_GS) start += registers[Register::kGsBase];
  return start;
}

void NoteExplicitAccess(const ZydisDecodedInstruction& decoded, const ZydisDecodedOperand& operand,
                        Instruction& result) {
  using enum Instruction::Base;
  const bool has_segment =
      operand.mem.segment == ZYDIS_REGISTER_FS || operand.mem.segment == ZYDIS_REGISTER_GS;
  result.memory_base = has_segment                              ? kSegment
                       : operand.mem.base == ZYDIS_REGISTER_RSP ? kStackPointer
                       : operand.mem.base == ZYDIS_REGISTER_RBP ? kFramePointer
                       : operand.mem.base == ZYDIS_REGISTER_RIP ? kCode
                                                                : kOther;
  result.is_atomic =
      (decoded.attributes & ZYDIS_ATTRIB_HAS_LOCK) != 0 || decoded.mnemonic == ZYDIS_MNEMONIC_XCHG;
  result.compares_and_swaps = decoded.mnemonic == ZYDIS_MNEMONIC_CMPXCHG;
  result.updates_memory = !result.is_atomic && (operand.actions & ZYDIS_OPERAND_ACTION_READ) != 0 &&
                          (operand.actions & ZYDIS_OPERAND_ACTION_WRITE) != 0;
}

void NoteOperand(const ZydisDecodedInstruction& decoded, const ZydisDecodedOperand& operand,
                 Instruction& result) {
  const bool is_explicit = operand.visibility == ZYDIS_OPERAND_VISIBILITY_EXPLICIT;
  if (operand.type == ZYDIS_OPERAND_TYPE_IMMEDIATE && operand.imm.is_relative != 0) {
    result.target = result.end() + operand.imm.value.u;
  } else if (operand.type == ZYDIS_OPERAND_TYPE_REGISTER) {
    if (is_explicit && operand.reg.value == ZYDIS_REGISTER_RSP) result.based_on_stack = true;
  } else if (operand.type == ZYDIS_OPERAND_TYPE_MEMORY) {
    const bool on_stack = operand.mem.base == ZYDIS_REGISTER_RSP;
    if (operand.mem.base == ZYDIS_REGISTER_RIP || operand.mem.base == ZYDIS_REGISTER_EIP) {
      result.rip_displacement_offset = decoded.raw.disp.offset;
    }
    if (on_stack && is_explicit) result.based_on_stack = true;
    if (is_explicit && operand.mem.type == ZYDIS_MEMOP_TYPE_MEM && !result.is_padding &&
        decoded.meta.category != ZYDIS_CATEGORY_PREFETCH) {
      NoteExplicitAccess(decoded, operand, result);
    }
  }
}

}  // namespace

std::optional<Instruction> Decode(std::span<const uint8_t> code, Address address) {
  Decoded decoded;
  if (!decoded.From(code)) return std::nullopt;
  const ZydisDecodedInstruction& raw = decoded.instruction;
  constexpr auto kRepeats = ZYDIS_ATTRIB_HAS_REP | ZYDIS_ATTRIB_HAS_REPE | ZYDIS_ATTRIB_HAS_REPNE;

  Instruction result;
  result.address = address;
  result.size = raw.length;
  result.flow = FlowOf(raw);
  result.is_fence = raw.mnemonic == ZYDIS_MNEMONIC_MFENCE ||
                    raw.mnemonic == ZYDIS_MNEMONIC_SFENCE ||
                    raw.mnemonic == ZYDIS_MNEMONIC_SERIALIZE;
  result.is_padding = raw.mnemonic == ZYDIS_MNEMONIC_NOP || raw.mnemonic == ZYDIS_MNEMONIC_INT3;
  result.is_repeated = (raw.attributes & kRepeats) != 0;
  result.stores_flags =
      raw.mnemonic == ZYDIS_MNEMONIC_PUSHF || raw.mnemonic == ZYDIS_MNEMONIC_PUSHFQ;
  if ((raw.attributes & ZYDIS_ATTRIB_HAS_MODRM) != 0) result.modrm_offset = raw.raw.modrm.offset;
  for (const ZydisDecodedOperand& operand : decoded.operands()) NoteOperand(raw, operand, result);

  result.trapped = TrappedKind(raw.mnemonic);
  if (result.trapped && raw.operand_count_visible > 0) {
    result.destination = GeneralRegister(decoded.all_operands[0].reg.value).value();
    result.destination_bits = decoded.all_operands[0].size;
  }
  result.is_stepped = raw.mnemonic == ZYDIS_MNEMONIC_LSL || raw.mnemonic == ZYDIS_MNEMONIC_SGDT ||
                      raw.mnemonic == ZYDIS_MNEMONIC_RDPRU || SavesExtendedState(raw.mnemonic);
  if (result.is_stepped) result.trapped = TrappedInstruction::kRdpid;
  return result;
}

size_t InstructionSize(std::span<const uint8_t> code) {
  static const ZydisDecoder kDecoder = MakeDecoder(true);
  ZydisDecodedInstruction instruction;
  const ZyanStatus status =
      ZydisDecoderDecodeInstruction(&kDecoder, nullptr, code.data(), code.size(), &instruction);
  return ZYAN_SUCCESS(status) ? instruction.length : 0;
}

std::optional<Extension> ExtensionOf(std::span<const uint8_t> code) {
  Decoded decoded;
  if (!decoded.From(code)) return std::nullopt;
  const ZydisISAExt extension = decoded.instruction.meta.isa_ext;
  for (const ZydisISAExt basic : {ZYDIS_ISA_EXT_BASE, ZYDIS_ISA_EXT_LONGMODE, ZYDIS_ISA_EXT_X87,
                                  ZYDIS_ISA_EXT_MMX, ZYDIS_ISA_EXT_SSE, ZYDIS_ISA_EXT_SSE2}) {
    if (extension == basic) return std::nullopt;
  }
  const std::string name = ZydisISAExtGetString(extension);
  return Extension{name.starts_with("AVX512") ? "AVX-512" : name,
                   ZydisMnemonicGetString(decoded.instruction.mnemonic)};
}

std::optional<Access> ExplicitAccess(std::span<const uint8_t> code, Address address,
                                     const Registers& registers) {
  Decoded decoded;
  if (!decoded.From(code)) return std::nullopt;
  for (const ZydisDecodedOperand& operand : decoded.operands()) {
    if (operand.type != ZYDIS_OPERAND_TYPE_MEMORY || operand.mem.type != ZYDIS_MEMOP_TYPE_MEM ||
        operand.visibility != ZYDIS_OPERAND_VISIBILITY_EXPLICIT || operand.size == 0) {
      continue;
    }
    const Address start(StartOf(decoded.instruction, operand, address, registers));
    const bool is_exact = decoded.instruction.address_width == 64 &&
                          (decoded.instruction.meta.category != ZYDIS_CATEGORY_BITBYTE ||
                           decoded.instruction.raw.imm[0].size != 0);
    return Access{{start, operand.size / 8U},
                  (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0,
                  is_exact};
  }
  return std::nullopt;
}

std::vector<Access> Accesses(std::span<const uint8_t> code, Address address,
                             const Registers& registers) {
  // The stack operand of a push or a call is below the rsp that it is given with.
  constexpr uint64_t kSlack = 8;
  Decoded decoded;
  if (!decoded.From(code)) return {};
  const ZydisDecodedInstruction& raw = decoded.instruction;
  const bool reaches_further = raw.meta.category == ZYDIS_CATEGORY_XSAVE ||
                               raw.meta.category == ZYDIS_CATEGORY_XSAVEOPT ||
                               (raw.meta.category == ZYDIS_CATEGORY_BITBYTE &&
                                raw.raw.imm[0].size == 0 && raw.operand_count_visible > 1) ||
                               raw.mnemonic == ZYDIS_MNEMONIC_XLAT ||
                               raw.mnemonic == ZYDIS_MNEMONIC_ENTER || raw.address_width != 64;
  std::vector<Access> accesses;
  for (const ZydisDecodedOperand& operand : decoded.operands()) {
    if (operand.type != ZYDIS_OPERAND_TYPE_MEMORY || operand.mem.type == ZYDIS_MEMOP_TYPE_AGEN ||
        raw.mnemonic == ZYDIS_MNEMONIC_NOP) {
      continue;
    }
    const uint64_t start = StartOf(raw, operand, address, registers);
    const uint64_t slack = operand.mem.base == ZYDIS_REGISTER_RSP ? kSlack : 0;
    accesses.push_back({{Address(start - slack), operand.size / 8U + 2 * slack},
                        (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0,
                        !reaches_further && operand.mem.type == ZYDIS_MEMOP_TYPE_MEM});
  }
  return accesses;
}

RegisterFlow RegisterFlowOf(std::span<const uint8_t> code) {
  const auto bit_of = [](ZydisRegister name) -> uint32_t {
    if (const auto general = GeneralRegister(name)) return 1U << static_cast<int>(*general);
    const ZydisRegisterClass kind = ZydisRegisterGetClass(name);
    if (name == ZYDIS_REGISTER_NONE || kind == ZYDIS_REGCLASS_IP) return 0;
    return kind == ZYDIS_REGCLASS_FLAGS ? kFlagsBit : kOtherRegistersBit;
  };
  RegisterFlow flow;
  Decoded decoded;
  if (!decoded.From(code) || decoded.instruction.mnemonic == ZYDIS_MNEMONIC_NOP) return flow;
  for (const ZydisDecodedOperand& operand : decoded.operands()) {
    if (operand.type == ZYDIS_OPERAND_TYPE_MEMORY) {
      (operand.mem.type == ZYDIS_MEMOP_TYPE_AGEN ? flow.reads : flow.addresses) |=
          bit_of(operand.mem.base) | bit_of(operand.mem.index);
    }
    if (operand.type != ZYDIS_OPERAND_TYPE_REGISTER ||
        (operand.reg.value == ZYDIS_REGISTER_RSP &&
         operand.visibility != ZYDIS_OPERAND_VISIBILITY_EXPLICIT)) {
      continue;
    }
    const uint32_t bit = bit_of(operand.reg.value);
    const bool is_whole = bit == kFlagsBit || (bit != kOtherRegistersBit && operand.size >= 32);
    if (operand.actions != ZYDIS_OPERAND_ACTION_WRITE || !is_whole) flow.reads |= bit;
    if ((operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0) flow.writes |= bit;
  }
  return flow;
}

TrappedDescription Describe(TrappedInstruction instruction) {
  using enum TrappedDescription::Reads;
  constexpr std::array<TrappedDescription, 8> kAll = {{{"rdtsc", kClock},
                                                       {"rdtscp", kClock, "rdtsc"},
                                                       {"cpuid"},
                                                       {"xgetbv"},
                                                       {"rdrand", kRandom},
                                                       {"rdseed", kRandom, "rdrand"},
                                                       {"rdpid"},
                                                       {"spin"}}};
  return kAll.at(static_cast<size_t>(instruction));
}

}  // namespace flakerec::arch
