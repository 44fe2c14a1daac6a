#include "recorder/x86/extended_state.h"

#include <cpuid.h>

#include <algorithm>
#include <cstring>
#include <string>

#include "preload/thread_table.h"
#include "recorder/x86/cpu.h"
#include "traces_schema/trace_source.h"

namespace flakerec::arch {
namespace {

constexpr uint32_t kLegacySize = 416;
constexpr uint32_t kMxcsrMaskOffset = 28;
constexpr uint32_t kFirstX87Offset = 32;
constexpr uint32_t kPkruComponent = 9;

uint64_t WordAt(const Bytes& bytes, size_t offset) {
  uint64_t word = 0;
  if (offset < bytes.size()) {
    std::memcpy(&word, &bytes[offset], std::min(sizeof word, bytes.size() - offset));
  }
  return word;
}

// Vendors differ on when they store the last x87 opcode and its addresses.
uint64_t ProgramBits(size_t part, uint32_t offset) {
  if (part != 0 || offset >= kFirstXmmOffset) return ~uint64_t{0};
  if (offset >= kFirstX87Offset) return offset % 16 == 0 ? ~uint64_t{0} : 0xffff;
  if (offset == 0) return 0xffffffffff;  // Control, status and tag words.
  return offset == 24 ? 0xffffffff : 0;  // MXCSR.
}

}  // namespace

const std::array<StatePart, 5>& StateParts() {
  static const std::array<StatePart, 5> kParts = [] {
    std::array<StatePart, 5> parts = {{{"SSE", 0, 0, kLegacySize},
                                       {"AVX", 2, 0, 0},
                                       {"AVX-512", 5, 0, 0},
                                       {"AVX-512", 6, 0, 0},
                                       {"AVX-512", 7, 0, 0}}};
    for (StatePart& part : parts) {
      if (part.component == 0 || (EnabledStateComponents() >> part.component & 1) == 0) continue;
      const CpuidResult layout = Cpuid(0xd, part.component);
      part.size = layout.eax;
      part.offset = layout.ebx;
    }
    return parts;
  }();
  return kParts;
}

size_t ExtendedStateSize() {
  static const size_t kSize = HasXsave() ? Cpuid(0xd, 0).ebx : kLeastExtendedStateSize;
  return kSize;
}

uint64_t SwitchedStateComponents() {
  static const uint64_t kComponents = []() -> uint64_t {
    // A process must ask for AMX's tiles, and its threads are then not switched in the buffer.
    constexpr uint64_t kTiles = 3 << 17;
    const uint64_t components = HasXsave() ? EnabledStateComponents() & ~kTiles : 0;
    for (uint32_t component = 2; component < 64; ++component) {
      if ((components >> component & 1) == 0) continue;
      const CpuidResult layout = Cpuid(0xd, component);
      if (layout.ebx + layout.eax > preload::kExtendedStateRoom) return 0;
    }
    return components;
  }();
  return kComponents;
}

Bytes ToSwitchedState(Bytes area) {
  area.resize(std::min<size_t>(area.size(), preload::kExtendedStateRoom));
  const uint64_t in_use = WordAt(area, kInUseOffset) & SwitchedStateComponents();
  std::memcpy(&area[kInUseOffset], &in_use, sizeof in_use);
  return area;
}

void FromSwitchedState(const Bytes& switched, Bytes& area) {
  // The bytes between these two parts are the kernel's own.
  const size_t size = std::min(switched.size(), area.size());
  if (size <= kInUseOffset) return;
  std::memcpy(area.data(), switched.data(), kLegacySize);
  std::memcpy(&area[kInUseOffset], &switched[kInUseOffset], size - kInUseOffset);
}

VectorRegisters FromExtendedState(const Bytes& area) {
  VectorRegisters registers;
  for (size_t index = 0; index < registers.parts.size(); ++index) {
    const StatePart& part = StateParts()[index];
    Bytes& bytes = registers.parts[index];
    if (index != 0 && (WordAt(area, kInUseOffset) >> part.component & 1) == 0) continue;
    bytes.assign(area.begin() + part.offset, area.begin() + part.offset + part.size);
    if (index == 0) std::fill_n(&bytes[kMxcsrMaskOffset], 4, 0);
    while (!bytes.empty() && bytes.back() == 0) bytes.pop_back();
  }
  return registers;
}

void ToExtendedState(const VectorRegisters& registers, Bytes& area) {
  uint64_t in_use = WordAt(area, kInUseOffset) | 3;
  const auto mxcsr_mask = static_cast<uint32_t>(WordAt(area, kMxcsrMaskOffset));
  for (size_t index = 0; index < registers.parts.size(); ++index) {
    const StatePart& part = StateParts()[index];
    const Bytes& bytes = registers.parts[index];
    if (bytes.size() > part.size) {
      throw UnusableTrace(std::string("this trace uses ") + part.feature +
                          " registers, which this CPU lacks; replay it on one that has them");
    }
    std::fill_n(&area[part.offset], part.size, 0);
    std::copy(bytes.begin(), bytes.end(), &area[part.offset]);
    if (index == 0) continue;
    in_use &= ~(uint64_t{1} << part.component);
    if (!bytes.empty()) in_use |= uint64_t{1} << part.component;
  }
  std::memcpy(&area[kMxcsrMaskOffset], &mxcsr_mask, sizeof mxcsr_mask);
  std::memcpy(&area[kInUseOffset], &in_use, sizeof in_use);
}

std::optional<VectorWord> FirstDifference(const VectorRegisters& wanted,
                                          const VectorRegisters& actual) {
  for (size_t part = 0; part < wanted.parts.size(); ++part) {
    const size_t size = std::max(wanted.parts[part].size(), actual.parts[part].size());
    // The status words last: a data register tells more moments apart.
    const size_t words = (size + 7) / 8;
    for (size_t step = 0; step < words; ++step) {
      const uint32_t offset = (step + kFirstX87Offset / 8) % words * 8;
      const uint64_t mask = ProgramBits(part, offset);
      const uint64_t value = WordAt(wanted.parts[part], offset) & mask;
      if (value != (WordAt(actual.parts[part], offset) & mask)) {
        return VectorWord{part, offset, mask, value};
      }
    }
  }
  return std::nullopt;
}

VectorRegisters InitialVectorRegisters() {
  VectorRegisters registers;
  Bytes& legacy = registers.parts.front() = {0x7f, 0x03};  // The x87 control word.
  legacy.resize(kMxcsrMaskOffset - 4);
  legacy.insert(legacy.end(), {0x80, 0x1f});  // MXCSR.
  return registers;
}

bool HasProtectionKeys() {
  static const bool kHas = (EnabledStateComponents() >> kPkruComponent & 1) != 0;
  return kHas;
}

// The other keys' bits stay, as the kernel sets some of them for execute-only memory.
uint8_t ExchangeKeyDenials(Bytes& area, uint8_t denials) {
  constexpr uint8_t kDefaultKeyBits = 3;
  static const size_t kPkruOffset = Cpuid(0xd, kPkruComponent).ebx;
  const uint8_t former = area.at(kPkruOffset) & kDefaultKeyBits;
  area[kInUseOffset + kPkruComponent / 8] |= 1 << kPkruComponent % 8;
  area[kPkruOffset] ^= former ^ denials;
  return former;
}

}  // namespace flakerec::arch
