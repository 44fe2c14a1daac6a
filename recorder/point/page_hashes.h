#pragma once

#include <optional>
#include <span>
#include <vector>

#include "recorder/tracee/memory.h"
#include "recorder/x86/search_stub.h"
#include "traces_schema/address.h"
#include "traces_schema/execution_point.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Bytes to hash in place of what is in memory, such as the code under a temporary patch.
struct Overlay {
  std::vector<Address> addresses;
  Bytes bytes;

  void ApplyTo(Address start, std::span<uint8_t> memory) const;
  bool Overlaps(AddressRange range) const;
};

struct PageMismatch {
  Address page;
  uint64_t recorded = 0;
  std::optional<uint64_t> actual;  // Nothing if the page is not mapped.
  uint64_t recorded_sum = 0;
};

// The hashes of one address space's writable pages, as of its latest digest. The recorder and the
// replayer keep theirs in step, so that a digest need only hold what changed.
class PageHashes {
 public:
  // Hashes what is in memory now, except `excluded`, and returns the change.
  MemoryDigest Update(ThreadId thread, const Memory& memory,
                      std::span<const AddressRange> excluded);

  void Apply(const MemoryDigest& digest);

  // Compares memory with the hashes, starting with the page `first`.
  std::optional<PageMismatch> FindMismatch(ThreadId thread, const Memory& memory,
                                           const Overlay& overlay = {}, Address first = {}) const;

  // One hash of what those pages hold now.
  uint64_t HashCurrentContents(ThreadId thread, const Memory& memory) const;

 private:
  std::vector<AddressRange> Ranges() const;

  std::vector<PageHash> pages_;  // In address order.
};

}  // namespace flakerec
