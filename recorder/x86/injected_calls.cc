#include "recorder/x86/injected_calls.h"

#include "recorder/x86/abi.h"
#include "recorder/x86/assembler.h"

namespace flakerec::arch {

constexpr std::array kResultRegisters = {Register::kR12, Register::kR13, Register::kR14,
                                         Register::kR15};

Bytes InjectedCode(std::span<const InjectedCall> calls) {
  Assembler code(Address{});
  for (size_t index = 0; index < calls.size(); ++index) {
    code.LoadConstant(calls[index].number, Register::kRax);
    for (size_t argument = 0; argument < kSyscallArgumentRegisters.size(); ++argument)
      code.LoadConstant(calls[index].arguments[argument], kSyscallArgumentRegisters[argument]);
    const auto result = static_cast<uint8_t>(kResultRegisters.at(index));
    code.Emit(kSyscallInstruction);
    code.Emit({0x49, 0x89, static_cast<uint8_t>(0xc0 | result % 8)});  // mov %rax, %r12 (or later)
  }
  code.Breakpoint();
  return code.code();
}

int64_t InjectedResult(const Registers& registers, size_t index) {
  return static_cast<int64_t>(registers[kResultRegisters.at(index)]);
}

}  // namespace flakerec::arch
