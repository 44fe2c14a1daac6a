#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "traces_schema/address.h"

namespace flakerec {

// The first sixteen are in the order of their x86 encoding.
enum class Register : uint8_t {
  // clang-format off
  kRax, kRcx, kRdx, kRbx, kRsp, kRbp, kRsi, kRdi, kR8, kR9, kR10, kR11, kR12, kR13, kR14, kR15,
  kRip, kFlags, kFsBase, kGsBase,
  // clang-format on
};
inline constexpr size_t kGeneralRegisterCount = 16;
inline constexpr size_t kRegisterCount = 20;

inline constexpr std::array<const char*, kRegisterCount> kRegisterNames = {
    "rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi",    "r8",      "r9",
    "r10", "r11", "r12", "r13", "r14", "r15", "rip", "eflags", "fs_base", "gs_base"};

inline constexpr std::array<Register, 6> kSyscallArgumentRegisters = {
    Register::kRdi, Register::kRsi, Register::kRdx, Register::kR10, Register::kR8, Register::kR9};

struct Registers {
  std::array<uint64_t, kRegisterCount> values{};

  uint64_t& operator[](Register name) { return values[static_cast<size_t>(name)]; }
  uint64_t operator[](Register name) const { return values[static_cast<size_t>(name)]; }

  Address ip() const { return Address((*this)[Register::kRip]); }
  void set_ip(Address address) { (*this)[Register::kRip] = address.value(); }
  Address sp() const { return Address((*this)[Register::kRsp]); }
  uint64_t argument(size_t index) const { return (*this)[kSyscallArgumentRegisters[index]]; }
  void set_argument(size_t index, uint64_t value) {
    (*this)[kSyscallArgumentRegisters[index]] = value;
  }

  bool operator==(const Registers&) const = default;
};

// The x87, SSE, AVX and AVX-512 registers, in a form that does not depend on a CPU's XSAVE layout.
struct VectorRegisters {
  // XSAVE components 0 and 1 (one FXSAVE image, up to xmm15), 2, 5, 6 and 7, in that order. Each
  // is cut off after its last non-zero byte.
  std::array<std::vector<uint8_t>, 5> parts;

  bool operator==(const VectorRegisters&) const = default;
};

}  // namespace flakerec
