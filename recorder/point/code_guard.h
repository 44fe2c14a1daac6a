#pragma once

#include <vector>

#include "recorder/os/proc.h"
#include "recorder/point/find_point.h"
#include "traces_schema/address.h"

namespace flakerec {

// Write-protects every view of some code. Generated code may be written, even for the first time,
// during a search, and the patch that the search has put there must not be in the way.
class CodeGuard {
 public:
  CodeGuard(SearchHost& host, AddressRange code);

  bool Protects(Address address) const;
  // Whether a write that faulted at `address` may have been meant for the code.
  bool IsNearCode(Address address) const;

  void Raise();
  void Lower();

 private:
  struct View {
    AddressRange page;
    uint32_t protection;
    Address code;
  };

  void Protect(uint32_t removed);

  SearchHost& host_;
  std::vector<View> views_;
  bool raised_ = false;
};

}  // namespace flakerec
