#include "recorder/record/model/file_regions.h"

#include <algorithm>

namespace flakerec {
namespace {

FileRegion Part(FileRegion region, Address start, Address end) {
  region.file_offset += start - region.range.start;
  region.range = AddressRange::Between(start, end);
  return region;
}

}  // namespace

void FileRegions::Add(const FileRegion& region) {
  Remove(region.range);
  regions_[region.range.start] = region;
}

void FileRegions::Remove(AddressRange range) {
  for (const FileRegion& removed : Within(range)) {
    const FileRegion whole = *At(removed.range.start);
    regions_.erase(whole.range.start);
    if (whole.range.start < range.start) {
      regions_[whole.range.start] = Part(whole, whole.range.start, range.start);
    }
    if (range.end() < whole.range.end()) {
      regions_[range.end()] = Part(whole, range.end(), whole.range.end());
    }
  }
}

std::vector<FileRegion> FileRegions::Within(AddressRange range) const {
  std::vector<FileRegion> parts;
  auto event = regions_.upper_bound(range.start);
  if (event != regions_.begin()) --event;
  for (; range.size != 0 && event != regions_.end() && event->first < range.end(); ++event) {
    const FileRegion& region = event->second;
    if (!region.range.Overlaps(range)) continue;
    parts.push_back(Part(region, std::max(region.range.start, range.start),
                         std::min(region.range.end(), range.end())));
  }
  return parts;
}

const FileRegion* FileRegions::At(Address address) const {
  const auto after = regions_.upper_bound(address);
  if (after == regions_.begin()) return nullptr;
  const FileRegion& region = std::prev(after)->second;
  return region.range.Contains(address) ? &region : nullptr;
}

}  // namespace flakerec
