#pragma once

#include <array>
#include <span>

#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

namespace flakerec::arch {

struct InjectedCall {
  uint64_t number = 0;
  std::array<uint64_t, 6> arguments{};
};

// Code for any address that makes up to four calls and ends in a breakpoint. It uses no memory.
Bytes InjectedCode(std::span<const InjectedCall> calls);
// Given the registers at that breakpoint.
int64_t InjectedResult(const Registers& registers, size_t index);

}  // namespace flakerec::arch
