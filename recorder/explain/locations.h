#pragma once

#include <optional>

#include "recorder/explain/debug_info.h"

namespace flakerec::explain {

// Where a variable is, or for one that is in no memory, its value.
struct Location {
  uint64_t value = 0;
  bool is_address = true;
};

// Nothing if it is optimised out, or in several pieces. `scopes` are those of the activation.
std::optional<Location> Locate(Dwarf_Die& variable, Scopes& scopes, const Activation& activation,
                               const Memory& memory);

}  // namespace flakerec::explain
