#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "recorder/x86/assembler.h"
#include "traces_schema/address.h"

// A five-byte jump may cover several instructions, and a branch may lead to any of them. If the
// jump's offset bytes are invalid opcodes, such a branch raises SIGILL and can be redirected.
namespace flakerec::arch {

// As an offset's top byte, nearest first. Downwards comes first, as heaps grow upwards.
inline constexpr std::array<uint8_t, 19> kInvalidOpcodes = {
    0xea, 0xd6, 0xd4, 0xce, 0x06, 0x07, 0x0e, 0x16, 0x17, 0x1e,
    0x1f, 0x27, 0x2f, 0x37, 0x3f, 0x60, 0x61, 0x9a, 0x82};

// For a trap that has one byte to itself.
inline constexpr uint8_t kTrapOpcode = 0x06;

constexpr bool IsInvalidOpcode(uint8_t byte) {
  return std::find(kInvalidOpcodes.begin(), kInvalidOpcodes.end(), byte) != kInvalidOpcodes.end();
}

// Whether a jump from `site` can reach `target`, and traps at each byte of it that `entries` has a
// bit for.
inline bool JumpTraps(Address site, Address target, unsigned entries) {
  const auto offset = RelativeOffset(site + kJumpSize, target);
  if (!offset) return false;
  for (unsigned byte = 1; byte < kJumpSize; ++byte) {
    if ((entries >> byte & 1) != 0 && !IsInvalidOpcode(*offset >> (8 * (byte - 1)))) return false;
  }
  return true;
}

// Targets in user space for which a jump from `site` traps at every byte, best first.
inline std::vector<Address> TrappingJumpTargets(Address site) {
  constexpr uint64_t kLowest = 0x100000;
  constexpr uint64_t kHighest = 0x7fffffe00000;
  std::vector<Address> targets;
  // Mid-range first: sites up to 8 MB away then get the same top byte for a target near this one.
  for (const uint32_t third : {0x82, 0x60, 0x9a, 0x3f, 0xce, 0x16}) {
    for (const uint32_t top : kInvalidOpcodes) {
      const auto offset = static_cast<int32_t>(top << 24 | third << 16 | 0x0606);
      const Address target = site + kJumpSize + int64_t{offset};
      if (target.value() >= kLowest && target.value() < kHighest) targets.push_back(target);
    }
  }
  return targets;
}

}  // namespace flakerec::arch
