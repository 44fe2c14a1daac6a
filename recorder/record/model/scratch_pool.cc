#include "recorder/record/model/scratch_pool.h"

namespace flakerec {

void ScratchPool::AddArea(AddressRange area) {
  areas_.push_back(area);
  Return(area);
}

std::optional<AddressRange> ScratchPool::Take(uint64_t size) {
  size = RoundUpToPage(size);
  for (const auto& [start, available] : free_) {
    if (available < size) continue;
    const AddressRange block{start, size};
    if (available > size) free_[block.end()] = available - size;
    free_.erase(block.start);
    return block;
  }
  return std::nullopt;
}

void ScratchPool::Return(AddressRange block) {
  if (block.size == 0) return;
  auto after = free_.lower_bound(block.start);
  if (after != free_.end() && after->first == block.end()) {
    block.size += after->second;
    after = free_.erase(after);
  }
  if (after != free_.begin() && std::prev(after)->first + std::prev(after)->second == block.start) {
    std::prev(after)->second += block.size;
  } else {
    free_[block.start] = block.size;
  }
}

void ScratchPool::ReturnAll() {
  free_.clear();
  for (const AddressRange& area : areas_) Return(area);
}

}  // namespace flakerec
