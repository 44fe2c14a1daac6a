#pragma once

#include <cstdint>
#include <span>
#include <variant>
#include <vector>

#include "recorder/x86/extended_state.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

namespace flakerec::arch {

// Something that is true at the moment searched for, and that generated code can test.
namespace condition {

struct RegisterEquals {
  size_t index;  // Of a general register.
  uint64_t value;
};

struct WordEquals {
  Address address;
  uint64_t value;
};

// For a page whose contents the trace does not have. It takes a thousand instructions.
struct PageSumEquals {
  Address page;
  uint64_t value;
};

}  // namespace condition

using Condition = std::variant<condition::RegisterEquals, condition::WordEquals,
                               condition::PageSumEquals, VectorWord>;

// Code that stands in for the instructions at a site. It tests conditions in order and executes
// `int3` if all hold. Otherwise it runs the displaced instructions and jumps back. It leaves
// registers, flags and the stack as they were.
struct SearchStub {
  // A displaced instruction, or the way back.
  struct Copy {
    Address original;
    Address moved;
  };

  Bytes code;
  Address after_match;  // The instruction after the `int3`.
  // An instruction that cannot be moved has an `int3` for a copy, and ends the list.
  std::vector<Copy> copies;
  Address copies_end;
};

inline constexpr uint64_t kSearchStubRoom = 3 * kPageSize;
inline constexpr size_t kMaxConditions = 64;  // So many fit in that room.

// Where in its scratch memory a stub counts its visits.
inline constexpr uint64_t kVisitCountOffset = 64;

// `scratch` is below 2 GB, and has room for an XSAVE area and a page more.
SearchStub BuildSearchStub(Address site, std::span<const uint8_t> site_code, Address entry,
                           std::span<const Condition> conditions, Address scratch,
                           bool counts_visits = false);

// The same tests alone, for code that has room for a jump to them. It ends with the `int3`, and
// goes to `miss` unless all hold.
Bytes BuildConditionTrap(Address entry, std::span<const Condition> conditions, Address scratch,
                         Address miss);

// Addresses for a stub's entry, best first. From `site`, the jump to any of them raises SIGILL if
// the program branches into the middle of it.
std::vector<Address> SearchStubEntries(Address site);

// The sum of the running sums of a page's words, which takes no instruction that changes a flag.
uint64_t PageSum(std::span<const uint8_t> page);

}  // namespace flakerec::arch
