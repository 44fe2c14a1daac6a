#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

// Converts between this CPU's XSAVE layout and the trace's VectorRegisters.
namespace flakerec::arch {

struct StatePart {
  const char* feature;
  uint32_t component;  // Its bit in XCR0.
  uint32_t offset;     // In this CPU's uncompacted XSAVE area.
  uint32_t size;       // Zero if this CPU lacks it.
};

// In the order of VectorRegisters::parts.
const std::array<StatePart, 5>& StateParts();
size_t ExtendedStateSize();

// Within the first part.
inline constexpr uint32_t kFirstXmmOffset = 160;

VectorRegisters FromExtendedState(const Bytes& area);

// Leaves other components of `area`, such as protection keys, as they are. Throws UnusableTrace if
// the registers need a feature that this CPU lacks.
void ToExtendedState(const VectorRegisters& registers, Bytes& area);

struct VectorWord {
  size_t part = 0;
  uint32_t offset = 0;
  uint64_t mask = 0;  // The bits that are the program's state, and not the CPU's bookkeeping.
  uint64_t value = 0;
};

// The first word of `wanted` that `actual` does not match.
std::optional<VectorWord> FirstDifference(const VectorRegisters& wanted,
                                          const VectorRegisters& actual);

}  // namespace flakerec::arch
