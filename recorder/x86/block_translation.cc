#include "recorder/x86/block_translation.h"

#include <array>
#include <bit>

#include "preload/layout.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/decoded.h"

namespace flakerec::arch {
namespace {

using enum Register;
using Flow = Instruction::Flow;
using Exit = Translation::Exit;

constexpr uint8_t kStore = 0x89;
constexpr uint8_t kLoad = 0x8b;
constexpr uint8_t kLoadAddress = 0x8d;
constexpr uint32_t kAllRegisters = 0xffff;
// These can take the place of rip in any encoding.
constexpr uint32_t kLowRegisters = 0xef;

uint8_t NumberOf(Register name) { return static_cast<uint8_t>(name); }
uint32_t MaskOf(std::initializer_list<Register> names) {
  uint32_t mask = 0;
  for (const Register name : names) mask |= 1U << NumberOf(name);
  return mask;
}

class Writer : public Assembler {
 public:
  using Assembler::Assembler;

  void Near(uint8_t opcode, Register name, Address address) {
    Emit({static_cast<uint8_t>(0x48 | NumberOf(name) >> 3 << 2), opcode,
          static_cast<uint8_t>((NumberOf(name) & 7) << 3 | 5)});
    Emit32(address - (here() + 4));
  }

  void At(uint8_t opcode, Register name, const AddressForm& form) {
    const uint8_t base = NumberOf(form.base.value_or(kRbp));
    const uint8_t index = NumberOf(form.index.value_or(kRsp));
    if (form.is_short) Emit({0x67});
    Emit({static_cast<uint8_t>(0x48 | NumberOf(name) >> 3 << 2 | index >> 3 << 1 | base >> 3),
          opcode, static_cast<uint8_t>((form.base ? 0x84 : 0x04) | (NumberOf(name) & 7) << 3),
          static_cast<uint8_t>((form.index ? std::countr_zero(form.scale) : 0) << 6 |
                               (index & 7) << 3 | (base & 7))});
    Emit32(form.displacement);
  }
  void At(uint8_t opcode, Register name, Register base, int64_t displacement) {
    At(opcode, name, {.base = base, .index = std::nullopt, .displacement = displacement});
  }

  void RestoreAfterLookup(const TranslationData& data) {
    Near(kLoad, kRax, data.saved(0));
    Near(kLoad, kRcx, data.saved(1));
  }
};

struct Decoding {
  Instruction instruction;
  std::span<const uint8_t> bytes;
  Effects effects;
};

bool CanCopy(const Instruction& instruction, std::span<const uint8_t> bytes) {
  if (instruction.flow == Flow::kSyscall || instruction.flow == Flow::kFaults ||
      instruction.trapped || instruction.is_stepped ||
      (instruction.flow == Flow::kReturn && bytes.back() != 0xc3)) {
    return false;
  }
  Decoded decoded{};
  decoded.From(bytes);
  // The bit that extends a base register means nothing beside rip, and so is not set by compilers.
  const auto& raw = decoded.instruction.raw;
  const auto encoding = decoded.instruction.encoding;
  const bool extends_base = encoding == ZYDIS_INSTRUCTION_ENCODING_LEGACY ? raw.rex.B != 0
                            : encoding == ZYDIS_INSTRUCTION_ENCODING_VEX  ? raw.vex.B == 0
                            : encoding == ZYDIS_INSTRUCTION_ENCODING_EVEX ? raw.evex.B == 0
                                                                          : true;
  return instruction.rip_displacement_offset == 0 || !extends_base;
}

class Translator {
 public:
  Translator(const BlockSource& source, Address entry, const TranslationData& data)
      : source_(source), data_(data), code_(entry) {}

  std::optional<Translation> Run() {
    ChooseInstructions();
    if (block_.empty()) return std::nullopt;
    scratch_ = static_cast<Register>(std::countr_zero(free_ & kLowRegisters));
    log_ = static_cast<Register>(std::bit_width(free_ & ~MaskOf({scratch_})) - 1);
    code_.Near(kStore, scratch_, data_.saved(0));
    code_.Near(kStore, log_, data_.saved(1));
    code_.Near(kLoad, log_, data_.log_pointer());
    code_.At(0xc7, kRax, log_, 0);  // movq $number
    code_.Emit32(source_.number);
    for (const Decoding& decoding : block_) {
      LogAccesses(decoding.effects);
      if (decoding.instruction.flow == Flow::kNext) {
        Copy(decoding);
      } else {
        Leave(decoding);
      }
      result_.copies.push_back({decoding.instruction.address,
                                static_cast<uint32_t>(code_.code().size()),
                                static_cast<uint32_t>(result_.operations.size())});
    }
    result_.end = block_.back().instruction.end();
    if (block_.back().instruction.flow == Flow::kNext) {
      FinishRecord();
      JumpTo(result_.end);
    }
    result_.code = code_.code();
    result_.scratch_register = NumberOf(scratch_);
    result_.log_register = NumberOf(log_);
    return std::move(result_);
  }

 private:
  // The value of a register is that of a word of the record, and `offset` more.
  struct LoggedRegister {
    uint8_t word = 0;
    int64_t offset = 0;
  };

  Exit ExitOf(const Instruction& instruction) const {
    if (instruction.flow == Flow::kCall) return Exit::kCall;
    if (instruction.flow == Flow::kReturn) return Exit::kReturn;
    // A short jump is seldom to another function.
    if (instruction.flow != Flow::kJump || (instruction.target && instruction.size < kJumpSize))
      return Exit::kPlain;
    return source_.is_stub && !instruction.target ? Exit::kBufferEntry : Exit::kJump;
  }

  static std::vector<Register> LoggedAt(Exit exit) {
    if (exit == Exit::kPlain) return {};
    if (exit == Exit::kBufferEntry) return {kRdi, kRsi, kRdx, kR10};
    return exit == Exit::kReturn ? std::vector{kRsp, kRax, kRax} : std::vector{kRsp, kRdi, kRsi};
  }

  // As many as leave two registers to spare.
  void ChooseInstructions() {
    constexpr size_t kMostInstructions = 40;  // So that a record's words can be counted in a byte.
    for (size_t offset = 0; offset < source_.code.size() && block_.size() < kMostInstructions;) {
      const Address address = source_.address + offset;
      const auto instruction = Decode(source_.code.subspan(offset), address);
      if (!instruction || (offset != 0 && source_.starts_block(address))) return;
      const auto bytes = source_.code.subspan(offset, instruction->size);
      if (!CanCopy(*instruction, bytes)) return;
      Effects effects = EffectsOf(*instruction, bytes);
      uint32_t free = free_ & ~effects.used;
      for (const Register name : LoggedAt(ExitOf(*instruction))) free &= ~MaskOf({name});
      if ((free & kLowRegisters) == 0 || std::popcount(free) < 2) return;
      free_ = free;
      block_.push_back({*instruction, bytes, std::move(effects)});
      if (instruction->flow != Flow::kNext) return;
      offset += instruction->size;
    }
  }

  uint8_t Log(Register name) {
    code_.At(kStore, name, log_, 8 * result_.words);
    return result_.words++;
  }

  void LogAccesses(const Effects& effects) {
    for (size_t index = 0; index < effects.operations.size(); ++index) {
      const AddressForm& form = effects.forms[index];
      LoggedOperation& logged = result_.operations.emplace_back(LoggedOperation{
          effects.operations[index], 0, 0, form.is_thread_local, form.displacement});
      if (form.index || (form.base && form.is_short)) {
        code_.At(kLoadAddress, scratch_, form);
        logged.word = Log(scratch_);
        logged.displacement = 0;
      } else if (form.base) {
        LoggedRegister& base = logged_[NumberOf(*form.base)];
        if (base.word == 0) base = {Log(*form.base), 0};
        logged.word = base.word;
        logged.displacement += base.offset;
      }
      if (logged.operation.is_repeated) logged.count_word = Log(kRcx);
    }
    logged_[NumberOf(kRsp)].offset += effects.stack_step;
    for (size_t index = 0; index < logged_.size(); ++index) {
      if ((effects.changed >> index & 1) != 0) logged_[index] = {};
    }
  }

  void Copy(const Decoding& decoding) {
    const Instruction& instruction = decoding.instruction;
    Bytes bytes(decoding.bytes.begin(), decoding.bytes.end());
    if (instruction.rip_displacement_offset != 0) {
      code_.LoadConstant(instruction.end().value(), scratch_);
      uint8_t& modrm = bytes[instruction.modrm_offset];
      modrm = 0x80 | (modrm & 0x38) | NumberOf(scratch_);
    }
    code_.Emit(bytes);
  }

  void FinishRecord() {
    code_.At(kLoadAddress, log_, log_, 8 * result_.words);
    code_.Near(kStore, log_, data_.log_pointer());
    code_.Near(kLoad, scratch_, data_.saved(0));
    code_.Near(kLoad, log_, data_.saved(1));
  }

  void JumpTo(Address target) {
    code_.Jump(source_.link(target));
    result_.successors.push_back(target);
  }

  void LoadJumpTarget(const Decoding& decoding) {
    const Operation& operation = decoding.effects.operations.back();
    const AddressForm& form = decoding.effects.forms.back();
    if (operation.kind == Operation::Kind::kReturn) {
      code_.At(kLoad, scratch_, kRsp, 0);
    } else if (!operation.loads) {
      const auto name = static_cast<Register>(std::countr_zero(operation.reads | 1 << 16) % 16);
      code_.At(kLoadAddress, scratch_, name, 0);
    } else {
      const bool is_fixed = !form.base && !form.index;
      if (is_fixed) code_.LoadConstant(form.displacement, scratch_);
      if (form.is_thread_local) code_.Emit({0x64});
      code_.At(kLoad, scratch_, is_fixed ? AddressForm{scratch_, std::nullopt} : form);
    }
    code_.Near(kStore, scratch_, data_.jump_target());
  }

  void JumpThroughLookup() {
    code_.Near(kStore, kRax, data_.saved(0));
    code_.Near(kStore, kRcx, data_.saved(1));
    code_.Near(kLoad, kRax, data_.jump_target());
    code_.Emit({0x0f, 0xb7, 0xc8});  // movzwl %ax, %ecx
    code_.Near(kLoadAddress, kRax, data_.bucket(Address()));
    code_.At(kLoad, kRcx, {kRax, kRcx, 8});
    code_.Near(kLoad, kRax, data_.jump_target());
    code_.Emit({0xff, 0xe1});  // jmp *%rcx
  }

  // Whatever may fault comes before any change that the program could see.
  void Leave(const Decoding& decoding) {
    const Instruction& instruction = decoding.instruction;
    result_.exit = ExitOf(instruction);
    result_.exit_word = result_.words;
    for (const Register name : LoggedAt(result_.exit)) Log(name);
    if (result_.exit == Exit::kBufferEntry) {
      code_.Load(Address(preload::kControlAddress + offsetof(preload::Control, progress)),
                 scratch_);
      Log(scratch_);
    }
    if (!instruction.target) LoadJumpTarget(decoding);
    if (instruction.flow == Flow::kCall) {
      code_.LoadConstant(instruction.end().value(), scratch_);
      code_.Emit({static_cast<uint8_t>(0x50 + NumberOf(scratch_))});  // push
      result_.successors.push_back(instruction.end());
    }
    if (instruction.flow == Flow::kReturn) code_.At(kLoadAddress, kRsp, kRsp, 8);
    FinishRecord();
    if (!instruction.target) return JumpThroughLookup();
    if (instruction.flow == Flow::kConditionalJump) {
      const auto& bytes = decoding.bytes;
      const bool is_long = bytes.size() >= 6 && bytes[bytes.size() - 6] == 0x0f;
      if (!is_long) code_.Emit(bytes.first(bytes.size() - 1));
      if (is_long) code_.Emit({static_cast<uint8_t>(0x70 + bytes[bytes.size() - 5] % 16)});
      code_.Emit({kJumpSize});
      JumpTo(instruction.end());
    }
    JumpTo(*instruction.target);
  }

  const BlockSource& source_;
  const TranslationData& data_;
  Writer code_;
  std::vector<Decoding> block_;
  uint32_t free_ = kAllRegisters & ~MaskOf({kRsp});
  Register scratch_ = kRax;
  Register log_ = kRax;
  std::array<LoggedRegister, kGeneralRegisterCount> logged_{};
  Translation result_;
};

}  // namespace

std::optional<Translation> Translate(const BlockSource& source, Address entry,
                                     const TranslationData& data) {
  return Translator(source, entry, data).Run();
}

Bytes LookupHeader(Address address, Address header, Address other_header,
                   const TranslationData& data) {
  Writer code(header);
  code.LoadConstant(-address.value(), kRcx);
  code.Emit({0x48, 0x8d, 0x0c, 0x01, 0xe3, kJumpSize});  // lea (%rcx, %rax), %rcx; jrcxz
  code.Jump(other_header);
  code.RestoreAfterLookup(data);
  return code.code();
}

Bytes LookupMiss(Address header, const TranslationData& data) {
  Writer code(header);
  code.RestoreAfterLookup(data);
  code.Breakpoint();
  return code.code();
}

Bytes TranslationTrap() { return Bytes(kJumpSize, 0xcc); }

}  // namespace flakerec::arch
