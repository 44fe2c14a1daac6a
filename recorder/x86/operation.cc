#include "recorder/x86/operation.h"

#include <algorithm>
#include <string_view>
#include <tuple>

#include "recorder/x86/decoded.h"

namespace flakerec::arch {
namespace {

using Kind = Operation::Kind;

constexpr RegisterSet BitOf(Register name) { return RegisterSet{1} << static_cast<int>(name); }

RegisterSet BitOf(ZydisRegister name) {
  constexpr RegisterSet kFirstVector = kTemporaryBit << 1;
  if (const auto general = GeneralRegister(name)) return BitOf(*general);
  switch (ZydisRegisterGetClass(name)) {
    case ZYDIS_REGCLASS_XMM:
    case ZYDIS_REGCLASS_YMM:
    case ZYDIS_REGCLASS_ZMM:
      return kFirstVector << ZydisRegisterGetId(name);
    case ZYDIS_REGCLASS_MASK:
      return name == ZYDIS_REGISTER_K0 ? 0 : kFirstVector << (32 + ZydisRegisterGetId(name));
    case ZYDIS_REGCLASS_FLAGS:
      return kFlagsBit;
    case ZYDIS_REGCLASS_X87:
    case ZYDIS_REGCLASS_MMX:
      return kOtherRegistersBit;
    default:
      return 0;
  }
}

bool IsAmong(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::ranges::count(names, name) != 0;
}

// Without the "v" of AVX.
std::string_view NameOf(const Decoded& decoded) {
  const std::string_view name = ZydisMnemonicGetString(decoded.instruction.mnemonic);
  return name.substr(name.starts_with('v') ? 1 : 0);
}

bool IsMove(const Decoded& decoded) {
  const std::string_view name = NameOf(decoded);
  const bool has_high_byte = std::ranges::any_of(decoded.operands(), [](const auto& operand) {
    return operand.type == ZYDIS_OPERAND_TYPE_REGISTER && operand.reg.value >= ZYDIS_REGISTER_AH &&
           operand.reg.value <= ZYDIS_REGISTER_BH;
  });
  return !has_high_byte && (name.starts_with("movdq") || name.starts_with("movnt") ||
                            IsAmong(name, {"mov", "movzx", "movsx", "movsxd", "movd", "movq",
                                           "movaps", "movups", "movapd", "movupd", "movss", "movsd",
                                           "movsb", "movsw", "movsq", "push", "pop", "leave"}));
}

// Such as `xor %eax, %eax`, whose result does not depend on what it reads.
bool IsConstant(const Decoded& decoded) {
  const size_t count = decoded.instruction.operand_count_visible;
  if (count < 2 || !IsAmong(NameOf(decoded), {"xor", "sub", "pxor", "pxord", "pxorq", "xorps",
                                              "xorpd", "pcmpeqb", "pcmpeqd"})) {
    return false;
  }
  const auto& [left, right] =
      std::tie(decoded.operands()[count - 2], decoded.operands()[count - 1]);
  return left.type == ZYDIS_OPERAND_TYPE_REGISTER && right.type == ZYDIS_OPERAND_TYPE_REGISTER &&
         left.reg.value == right.reg.value;
}

Kind KindOf(const Instruction& instruction, const Decoded& decoded) {
  switch (instruction.flow) {
    case Instruction::Flow::kJump:
      return Kind::kJump;
    case Instruction::Flow::kConditionalJump:
      return Kind::kBranch;
    case Instruction::Flow::kCall:
      return Kind::kCall;
    case Instruction::Flow::kReturn:
      return Kind::kReturn;
    default:
      return IsMove(decoded) ? Kind::kMove : Kind::kCompute;
  }
}

class EffectReader {
 public:
  EffectReader(const Instruction& instruction, const Decoded& decoded)
      : instruction_(instruction), decoded_(decoded) {
    const std::string_view name = NameOf(decoded);
    whole_.code = instruction.address;
    whole_.next = instruction.end();
    whole_.target = instruction.target.value_or(Address());
    whole_.kind = KindOf(instruction, decoded);
    whole_.is_atomic = instruction.is_atomic;
    whole_.is_repeated = instruction.is_repeated;
    whole_.scrambles = IsAmong(name, {"mul", "imul", "mulx", "div", "idiv", "shr", "sar", "crc32"});
    whole_.subtracts = name == "sub";
    whole_.preserves = IsAmong(name, {"push", "pop", "leave"});
  }

  Effects Read() {
    const auto category = decoded_.instruction.meta.category;
    if (category != ZYDIS_CATEGORY_NOP && category != ZYDIS_CATEGORY_WIDENOP) {
      for (const ZydisDecodedOperand& operand : decoded_.operands()) {
        if (operand.type == ZYDIS_OPERAND_TYPE_REGISTER) ReadRegister(operand);
        if (operand.type == ZYDIS_OPERAND_TYPE_MEMORY) ReadMemory(operand);
      }
    }
    if (IsConstant(decoded_)) whole_.reads = 0;
    if (decoded_.instruction.mnemonic == ZYDIS_MNEMONIC_LEAVE) whole_.reads = 0;
    if (category == ZYDIS_CATEGORY_STRINGOP) {
      constexpr RegisterSet kCursors =
          BitOf(Register::kRsi) | BitOf(Register::kRdi) | BitOf(Register::kRcx);
      whole_.reads &= ~(kCursors | kFlagsBit);
      if (whole_.kind == Kind::kMove) whole_.writes &= ~kCursors;
    }
    Split();
    for (Operation& operation : effects_.operations) {
      for (RegisterSet* set : {&operation.reads, &operation.writes, &operation.addresses})
        *set &= ~BitOf(Register::kRsp);
    }
    return effects_;
  }

 private:
  bool IsPushOrPop() const {
    const auto category = decoded_.instruction.meta.category;
    return category == ZYDIS_CATEGORY_PUSH || category == ZYDIS_CATEGORY_POP;
  }

  void ReadRegister(const ZydisDecodedOperand& operand) {
    const RegisterSet bit = BitOf(operand.reg.value);
    const bool writes = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0;
    // A shift by zero keeps the flags, but no program counts on that. Nor on the rest of a vector.
    const bool keeps = (operand.actions & ZYDIS_OPERAND_ACTION_CONDWRITE) != 0 && bit != kFlagsBit;
    if ((operand.actions & ZYDIS_OPERAND_ACTION_MASK_READ) != 0 || keeps) {
      whole_.reads |= bit;
      whole_.width = std::max<int>(whole_.width, std::min(operand.size / 8, 64));
    }
    if (writes) whole_.writes |= bit;
    if (!GeneralRegister(operand.reg.value)) return;
    effects_.used |= bit;
    if (writes && !(IsPushOrPop() && operand.visibility == ZYDIS_OPERAND_VISIBILITY_HIDDEN))
      effects_.changed |= bit;
  }

  void ReadMemory(const ZydisDecodedOperand& operand) {
    AddressForm form{GeneralRegister(operand.mem.base),
                     GeneralRegister(operand.mem.index),
                     operand.mem.scale,
                     operand.mem.disp.value,
                     decoded_.instruction.address_width == 32,
                     operand.mem.segment == ZYDIS_REGISTER_FS};
    const RegisterSet used =
        (form.base ? BitOf(*form.base) : 0) | (form.index ? BitOf(*form.index) : 0);
    effects_.used |= used;
    if (operand.mem.type == ZYDIS_MEMOP_TYPE_AGEN) {
      whole_.reads |= used;
      whole_.width = 8;
      return;
    }
    const bool is_hidden = operand.visibility == ZYDIS_OPERAND_VISIBILITY_HIDDEN;
    if (operand.mem.type != ZYDIS_MEMOP_TYPE_MEM || operand.mem.segment == ZYDIS_REGISTER_GS ||
        decoded_.instruction.meta.category == ZYDIS_CATEGORY_PREFETCH ||
        (is_hidden && (whole_.kind == Kind::kCall || whole_.kind == Kind::kReturn))) {
      return;
    }
    Operation access;
    access.size = operand.size / 8;
    access.loads = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_READ) != 0;
    access.stores = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0;
    access.addresses = used;
    access.is_in_frame = form.base == Register::kRsp || form.base == Register::kRbp;
    if (operand.mem.base == ZYDIS_REGISTER_RIP) form.displacement += instruction_.end().value();
    if (is_hidden && IsPushOrPop()) {
      effects_.stack_step = access.stores ? -static_cast<int>(access.size) : access.size;
      form.displacement = std::min(effects_.stack_step, 0);
    }
    accesses_.insert(access.loads ? accesses_.begin() : accesses_.end(), {access, form});
  }

  void Add(RegisterSet reads, RegisterSet writes, std::optional<size_t> access) {
    Operation& operation = effects_.operations.emplace_back(whole_);
    operation.reads = reads;
    operation.writes = writes;
    effects_.forms.push_back(access ? accesses_[*access].second : AddressForm());
    if (!access) return;
    const Operation& memory = accesses_[*access].first;
    operation.size = memory.size;
    operation.loads = memory.loads;
    operation.stores = memory.stores;
    operation.addresses = memory.addresses;
    operation.is_in_frame = memory.is_in_frame;
  }

  void Split() {
    if (accesses_.size() == 1 && decoded_.instruction.mnemonic == ZYDIS_MNEMONIC_XCHG) {
      whole_.kind = Kind::kMove;
      Add(0, kTemporaryBit, 0);
      Add(whole_.reads, 0, 0);
      Add(kTemporaryBit, whole_.writes, std::nullopt);
      effects_.operations[0].is_exchange = true;
      effects_.operations[0].stores = effects_.operations[1].loads = false;
    } else if (accesses_.size() > 1) {
      Add(0, kTemporaryBit, 0);
      Add(whole_.reads | kTemporaryBit, whole_.writes, 1);
    } else {
      Add(whole_.reads, whole_.writes, accesses_.empty() ? std::nullopt : std::optional<size_t>(0));
    }
  }

  const Instruction& instruction_;
  const Decoded& decoded_;
  Operation whole_;
  std::vector<std::pair<Operation, AddressForm>> accesses_;  // Loads first.
  Effects effects_;
};

}  // namespace

Effects EffectsOf(const Instruction& instruction, std::span<const uint8_t> code) {
  Decoded decoded{};
  decoded.From(code);
  return EffectReader(instruction, decoded).Read();
}

}  // namespace flakerec::arch
