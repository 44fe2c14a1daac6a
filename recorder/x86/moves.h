#pragma once

#include <functional>
#include <span>

#include "recorder/x86/registers.h"
#include "traces_schema/address.h"

namespace flakerec::arch {

struct MemoryPort {
  // Both are false where the thread would fault.
  std::function<bool(Address, std::span<uint8_t>)> load;
  std::function<bool(Address, std::span<const uint8_t>)> store;
};

// Does what a plain load, store or jump through memory at the thread's instruction pointer would,
// which spares it a single step. For any other instruction it changes nothing, and is false.
bool EmulateMove(std::span<const uint8_t> code, Registers& registers, const MemoryPort& memory);

}  // namespace flakerec::arch
