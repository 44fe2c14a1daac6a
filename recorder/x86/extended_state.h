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
// Of a CPU with no XSAVE, whose area is padded so that it has the same header.
inline constexpr size_t kLeastExtendedStateSize = 520;

// Of the word that has a bit for each component that is not in its initial state.
inline constexpr uint32_t kInUseOffset = 512;

// Within the first part.
inline constexpr uint32_t kFirstXmmOffset = 160;

VectorRegisters FromExtendedState(const Bytes& area);

// Leaves other components of `area`, such as protection keys, as they are. Throws UnusableTrace if
// the registers need a feature that this CPU lacks.
void ToExtendedState(const VectorRegisters& registers, Bytes& area);

// What the buffer's code saves and loads at a thread switch. Zero if it cannot on this CPU.
uint64_t SwitchedStateComponents();
// Between an area as ptrace has it, and as that code does.
Bytes ToSwitchedState(Bytes area);
void FromSwitchedState(const Bytes& switched, Bytes& area);

// As a new process has them.
VectorRegisters InitialVectorRegisters();

// A program can deny itself access to ordinary memory, whose protection key is the default one.
bool HasProtectionKeys();
// Sets that key's denials in `area`, and returns the former ones. Zero allows all access.
uint8_t ExchangeKeyDenials(Bytes& area, uint8_t denials);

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
