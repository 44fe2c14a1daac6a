#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "traces_schema/address.h"

namespace flakerec {

inline constexpr size_t kRegisterCount = 20;

// A thread's integer registers. The architecture gives their order: see recorder/x86/registers.h.
struct Registers {
  static constexpr size_t kStackPointer = 4;
  static constexpr size_t kInstructionPointer = 16;

  std::array<uint64_t, kRegisterCount> values{};

  uint64_t& operator[](auto name) { return values[static_cast<size_t>(name)]; }
  uint64_t operator[](auto name) const { return values[static_cast<size_t>(name)]; }

  Address ip() const { return Address(values[kInstructionPointer]); }
  void set_ip(Address address) { values[kInstructionPointer] = address.value(); }
  Address sp() const { return Address(values[kStackPointer]); }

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
