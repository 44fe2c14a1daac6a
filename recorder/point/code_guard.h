#pragma once

#include <cstdint>
#include <vector>

#include "recorder/point/search_host.h"
#include "traces_schema/address.h"

namespace flakerec {

// Hides a search's patch from the program, by protecting every view of the patched pages. Generated
// code may be written during the search, even for the first time, and any code may be read.
class CodeGuard {
 public:
  enum class Level {
    kOpen,
    kNoExecution,  // For while there is no patch: it tells when one is needed.
    kNoWrites,
    kNoAccess,  // Only a CPU with protection keys can run code that it will not read.
  };

  CodeGuard(SearchHost& host, AddressRange code);

  // Where the code's first byte can be seen.
  std::vector<Address> Views() const;
  bool IsWritable() const;
  bool Covers(Address address) const;
  // Whether an access that faulted at `address` may have been meant for the code.
  bool IsNearCode(Address address) const;

  Level level() const { return level_; }
  void Set(Level level);

 private:
  struct View {
    AddressRange page;
    uint32_t protection;
    Address code;
  };

  SearchHost& host_;
  std::vector<View> views_;
  Level level_ = Level::kOpen;
};

}  // namespace flakerec
