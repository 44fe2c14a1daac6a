#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "traces_schema/address.h"

namespace flakerec {

struct MappedFile;

struct FileRegion {
  AddressRange range;
  std::shared_ptr<MappedFile> file;
  uint64_t file_offset = 0;
  bool shared = false;
};

// The parts of an address space that map files or shared memory.
class FileRegions {
 public:
  void Add(const FileRegion& region);
  void Remove(AddressRange range);

  // Cut to `range`.
  std::vector<FileRegion> Within(AddressRange range) const;
  const FileRegion* At(Address address) const;

  template <class Predicate>
  bool AnyFile(Predicate predicate) const {
    for (const auto& [start, region] : regions_) {
      if (predicate(*region.file)) return true;
    }
    return false;
  }

 private:
  std::map<Address, FileRegion> regions_;
};

}  // namespace flakerec
