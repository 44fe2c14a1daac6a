#include "recorder/record/chaos/probed_code.h"

#include <algorithm>

#include "recorder/record/model/mapped_files.h"
#include "recorder/record/model/turns.h"

namespace flakerec {

bool HasCompany(const Task& task) {
  return std::ranges::any_of(task.group()->members, [&](const auto& member) {
    const Task& other = *member.second;
    return &other != &task && (other.process == task.process || other.space != task.space);
  });
}

std::vector<Address> AddressesOf(const AddressSpace& space, const std::set<SiteName>& sites) {
  std::vector<Address> addresses;
  for (const FileRegion& region : space.files.Within({Address(), UINT64_MAX})) {
    const uint64_t first = ProbeMap::NameOfFile(region.file->name) + region.file_offset;
    for (auto site = sites.lower_bound(SiteName{first});
         site != sites.end() && Raw(*site) - first < region.range.size; ++site)
      addresses.push_back(region.range.start + (Raw(*site) - first));
  }
  return addresses;
}

}  // namespace flakerec
