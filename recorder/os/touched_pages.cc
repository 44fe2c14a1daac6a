#include "recorder/os/touched_pages.h"

#include <fcntl.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>

#include "recorder/os/descriptor.h"

namespace flakerec {
namespace {

void Append(std::vector<AddressRange>& ranges, AddressRange range) {
  if (!ranges.empty() && ranges.back().end() == range.start) {
    ranges.back().size += range.size;
  } else {
    ranges.push_back(range);
  }
}

// PAGEMAP_SCAN, from Linux 6.7, skips holes, and so can walk a sanitizer's terabytes of shadow.
bool Scan(int pagemap, const KernelMapping& mapping, std::vector<AddressRange>& ranges) {
  constexpr uint64_t kFile = 1 << 2;
  constexpr uint64_t kPresent = 1 << 3;
  constexpr uint64_t kSwapped = 1 << 4;
  constexpr uint64_t kZeroPage = 1 << 5;
  struct Region {
    uint64_t start, end, categories;
  };
  struct Request {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, required, any_of, returned;
  };
  std::array<Region, 256> regions;
  Request request{};
  request.size = sizeof request;
  request.walk_end = mapping.range.start.value();
  request.end = mapping.range.end().value();
  request.regions = reinterpret_cast<uint64_t>(regions.data());
  request.region_count = regions.size();
  request.inverted = request.required = mapping.shared ? kZeroPage : kZeroPage | kFile;
  request.any_of = kPresent | kSwapped;
  while (request.walk_end < request.end) {
    request.start = request.walk_end;
    const int count = ioctl(pagemap, _IOWR('f', 16, Request), &request);
    if (count < 0) return false;
    for (const Region& region : std::span(regions).first(count)) {
      // Some kernels report a stale end of the walk, and would repeat these regions.
      request.walk_end = std::max(request.walk_end, region.end);
      Append(ranges, AddressRange::Between(Address(region.start), Address(region.end)));
    }
  }
  return true;
}

void ReadEntries(int pagemap, const KernelMapping& mapping, std::vector<AddressRange>& ranges) {
  constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62;
  constexpr uint64_t kFile = uint64_t{1} << 61;
  // Only a sanitizer's shadow is larger. Reading its entries would take minutes.
  constexpr uint64_t kLargestMapping = uint64_t{64} << 30;
  if (mapping.range.size > kLargestMapping) return;

  std::array<uint64_t, 4096> entries;
  for (Address page = mapping.range.start; page < mapping.range.end();) {
    const size_t wanted = std::min(entries.size(), (mapping.range.end() - page) / kPageSize);
    const size_t count = ReadAt(pagemap, page.value() / kPageSize * sizeof(uint64_t),
                                {reinterpret_cast<uint8_t*>(entries.data()), wanted * 8}) /
                         8;
    if (count == 0) return;
    for (const uint64_t entry : std::span(entries).first(count)) {
      if ((entry & kPresentOrSwapped) != 0 && (mapping.shared || (entry & kFile) == 0)) {
        Append(ranges, {page, kPageSize});
      }
      page += kPageSize;
    }
  }
}

}  // namespace

std::vector<AddressRange> TouchedPages(ThreadId thread, std::span<const KernelMapping> mappings,
                                       PageQuery query) {
  const Descriptor pagemap = Descriptor::TryOpen(ProcPath(thread, "pagemap"), O_RDONLY);
  std::vector<AddressRange> ranges;
  bool can_scan = query == PageQuery::kBestAvailable;
  for (const KernelMapping& mapping : mappings) {
    if (!pagemap.valid()) {
      Append(ranges, mapping.range);
      continue;
    }
    can_scan = can_scan && Scan(pagemap.get(), mapping, ranges);
    if (!can_scan) ReadEntries(pagemap.get(), mapping, ranges);
  }
  return ranges;
}

}  // namespace flakerec
