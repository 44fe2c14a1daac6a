#pragma once

#include <cstdint>

#include "recorder/replay/process.h"

namespace flakerec::gdb {

// Memory that LLDB allocates for the results and code of its expressions. The replay cannot have
// it, and it must outlive each throwaway copy, so it is kept here and lent to those.
class ScratchMemory {
 public:
  // Far from what `process` has mapped. Throws std::length_error.
  Address Allocate(ReplayProcess& process, uint64_t size);

  bool Contains(Address address) const { return address - start_ < contents_.size(); }
  // Both are for a start that it contains, and stop at its end.
  Bytes Read(AddressRange range) const;
  bool Write(Address address, std::span<const uint8_t> bytes);

  void LendTo(ReplayProcess& copy);
  void TakeBackFrom(ReplayProcess& copy);

 private:
  Address start_;
  Bytes contents_;
  bool is_lent_ = false;
};

}  // namespace flakerec::gdb
