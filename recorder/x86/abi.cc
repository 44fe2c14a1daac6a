#include "recorder/x86/abi.h"

#include <sys/syscall.h>

#include "recorder/x86/registers.h"

namespace flakerec::arch {

using enum Register;

uint64_t SyscallNumber(const Registers& registers) { return registers[kRax]; }

void SetSyscallNumber(Registers& registers, uint64_t number) { registers[kRax] = number; }

std::array<uint64_t, 6> SyscallArguments(const Registers& registers) {
  std::array<uint64_t, 6> arguments{};
  for (size_t index = 0; index < arguments.size(); ++index)
    arguments[index] = registers[kSyscallArgumentRegisters[index]];
  return arguments;
}

void SetSyscallArguments(Registers& registers, const std::array<uint64_t, 6>& arguments) {
  for (size_t index = 0; index < arguments.size(); ++index)
    SetSyscallArgument(registers, index, arguments[index]);
}

void SetSyscallArgument(Registers& registers, size_t index, uint64_t value) {
  registers[kSyscallArgumentRegisters[index]] = value;
}

int64_t SyscallResult(const Registers& registers) { return static_cast<int64_t>(registers[kRax]); }

void SetSyscallResult(Registers& registers, int64_t result) { registers[kRax] = result; }

// Unlike `int 0x80` and the vsyscall page, `syscall` leaves its own end in rcx.
bool HasEnteredNatively(const Registers& registers) { return registers[kRcx] == registers[kRip]; }

void ClearSyscallClobbers(Registers& registers) { CopySyscallClobbers({}, registers); }

void CopySyscallClobbers(const Registers& from, Registers& to) {
  for (const Register name : {kRcx, kR11}) to[name] = from[name];
}

Registers RegistersAfterSyscall(Registers entry, int64_t result) {
  constexpr uint64_t kUsualFlags = 0x246;
  entry[kRip] += kSyscallInstructionSize;
  entry[kRax] = result;
  entry[kRcx] = entry[kRip];
  entry[kR11] = kUsualFlags;
  return entry;
}

uint64_t FirstFunctionArgument(const Registers& registers) { return registers[kRdi]; }

Address ThreadPointer(const Registers& registers) { return Address(registers[kFsBase]); }

bool SetsThreadPointers(uint64_t syscall) { return syscall == SYS_arch_prctl; }

void CopyThreadPointers(const Registers& from, Registers& to) {
  for (const Register name : {kFsBase, kGsBase}) to[name] = from[name];
}

void CopyClonedRegisters(const Registers& from, Registers& to) {
  for (const Register name : {kRsp, kFsBase}) to[name] = from[name];
}

std::span<const uint64_t> GeneralRegisters(const Registers& registers) {
  return std::span(registers.values).first(kGeneralRegisterCount);
}

}  // namespace flakerec::arch
