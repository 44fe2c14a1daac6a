#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <string>

#include "traces_schema/address.h"

namespace flakerec {

inline std::string Hex(uint64_t value) {
  std::array<char, 16> digits{};
  return "0x" +
         std::string(digits.data(), std::to_chars(digits.begin(), digits.end(), value, 16).ptr);
}

inline std::string Hex(Address address) { return Hex(address.value()); }

}  // namespace flakerec
