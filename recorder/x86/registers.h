#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "traces_schema/registers.h"

// The registers of x86-64 by name. Code outside this folder asks for one by its role, in abi.h.
namespace flakerec {

// The order of Registers::values. The first sixteen are in the order of their encoding.
enum class Register : uint8_t {
  // clang-format off
  kRax, kRcx, kRdx, kRbx, kRsp, kRbp, kRsi, kRdi, kR8, kR9, kR10, kR11, kR12, kR13, kR14, kR15,
  kRip, kFlags, kFsBase, kGsBase,
  // clang-format on
};
inline constexpr size_t kGeneralRegisterCount = 16;

static_assert(static_cast<size_t>(Register::kRsp) == Registers::kStackPointer &&
              static_cast<size_t>(Register::kRip) == Registers::kInstructionPointer);

inline constexpr std::array<const char*, kRegisterCount> kRegisterNames = {
    "rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi",    "r8",      "r9",
    "r10", "r11", "r12", "r13", "r14", "r15", "rip", "eflags", "fs_base", "gs_base"};

inline constexpr std::array<Register, 6> kSyscallArgumentRegisters = {
    Register::kRdi, Register::kRsi, Register::kRdx, Register::kR10, Register::kR8, Register::kR9};

}  // namespace flakerec
