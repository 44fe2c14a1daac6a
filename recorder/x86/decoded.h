#pragma once

#include <Zydis/Zydis.h>

#include <array>
#include <optional>
#include <span>

#include "recorder/x86/registers.h"

// The decoder's own view of an instruction, for this folder alone.
namespace flakerec::arch {

inline ZydisDecoder MakeDecoder(bool minimal) {
  ZydisDecoder decoder;
  ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
  ZydisDecoderEnableMode(&decoder, ZYDIS_DECODER_MODE_MINIMAL, minimal ? ZYAN_TRUE : ZYAN_FALSE);
  return decoder;
}

struct Decoded {
  ZydisDecodedInstruction instruction;
  std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> all_operands;

  bool From(std::span<const uint8_t> code) {
    static const ZydisDecoder kDecoder = MakeDecoder(false);
    return ZYAN_SUCCESS(ZydisDecoderDecodeFull(&kDecoder, code.data(), code.size(), &instruction,
                                               all_operands.data()));
  }
  std::span<const ZydisDecodedOperand> operands() const {
    return std::span(all_operands).first(instruction.operand_count);
  }
};

inline std::optional<Register> GeneralRegister(ZydisRegister name) {
  const ZydisRegister whole = ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, name);
  if (whole < ZYDIS_REGISTER_RAX || whole > ZYDIS_REGISTER_R15) return std::nullopt;
  return static_cast<Register>(whole - ZYDIS_REGISTER_RAX);
}

}  // namespace flakerec::arch
