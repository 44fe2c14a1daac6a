#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "traces_schema/address.h"

namespace flakerec {

// Memory in a recorded process that the program does not know of, for the outputs of blocked calls.
class ScratchPool {
 public:
  void AddArea(AddressRange area);
  const std::vector<AddressRange>& areas() const { return areas_; }

  // Whole pages.
  std::optional<AddressRange> Take(uint64_t size);
  void Return(AddressRange block);
  // For a forked child, which has none of its parent's blocked threads.
  void ReturnAll();

 private:
  std::vector<AddressRange> areas_;
  std::map<Address, uint64_t> free_;
};

}  // namespace flakerec
