#pragma once

#include <span>
#include <vector>

#include "recorder/os/proc.h"
#include "traces_schema/address.h"
#include "traces_schema/ids.h"

namespace flakerec {

enum class PageQuery { kBestAvailable, kPagemapEntries };

// The pages of `mappings` that the process may have written: those in memory or in swap, other than
// a private mapping's unchanged file pages. In address order.
std::vector<AddressRange> TouchedPages(ThreadId thread, std::span<const KernelMapping> mappings,
                                       PageQuery query = PageQuery::kBestAvailable);

}  // namespace flakerec
