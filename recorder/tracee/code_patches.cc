#include "recorder/tracee/code_patches.h"

#include <algorithm>
#include <iterator>

#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"

namespace flakerec {

std::shared_ptr<const CodePatches> CodePatches::Snapshot() {
  if (!snapshot_) snapshot_ = std::make_shared<const CodePatches>(*this);
  return snapshot_;
}

void CodePatches::Add(const effect::PatchCode& patch) {
  snapshot_.reset();
  if (patch.replacement == patch.original) {
    patches_.erase(patch.address);
    return;
  }
  patches_[patch.address] = patch;
  const auto jump = arch::Decode(patch.replacement, patch.address);
  const std::optional<Address> target = jump ? jump->target : std::nullopt;
  if (!patch.stub.is_null()) {
    stubs_[target && patch.stub - *target < kStubSlotSize ? *target : patch.stub] = {
        patch.address, patch.stub + kStubCopyOffset, patch.original.size()};
  } else if (target) {
    other_stubs_.push_back(*target);
  }
}

bool CodePatches::IsInStub(Address address) const {
  return ProgramAddress(address) || std::ranges::any_of(other_stubs_, [&](Address stub) {
           return address - stub < kStubSlotSize;
         });
}

bool CodePatches::HasStubIn(AddressRange range) const {
  const auto next = stubs_.lower_bound(range.start);
  return (next != stubs_.end() && range.Contains(next->first)) ||
         std::ranges::any_of(other_stubs_, [&](Address stub) { return range.Contains(stub); });
}

std::vector<Address> CodePatches::Recheck(AddressRange range, const Memory& memory) {
  std::vector<Address> dropped;
  auto patch = patches_.lower_bound(range.start);
  while (patch != patches_.end() && patch->first < range.end()) {
    const Bytes& replacement = patch->second.replacement;
    const bool intact = memory.Read({patch->first, replacement.size()}) == replacement;
    if (!intact) dropped.push_back(patch->first);
    patch = intact ? std::next(patch) : patches_.erase(patch);
  }
  if (!dropped.empty()) snapshot_.reset();
  return dropped;
}

const effect::PatchCode* CodePatches::Covering(Address address) const {
  const auto after = patches_.upper_bound(address);
  if (after == patches_.begin()) return nullptr;
  const effect::PatchCode& patch = std::prev(after)->second;
  return address - patch.address < patch.original.size() ? &patch : nullptr;
}

std::vector<effect::PatchCode> CodePatches::All() const {
  std::vector<effect::PatchCode> all;
  all.reserve(patches_.size());
  for (const auto& [address, patch] : patches_) all.push_back(patch);
  return all;
}

bool CodePatches::Overlaps(AddressRange range) const {
  const auto next = patches_.lower_bound(range.start);
  return Covering(range.start) != nullptr || (next != patches_.end() && next->first < range.end());
}

Address CodePatches::RunningAddress(Address address) const {
  const effect::PatchCode* patch = Covering(address);
  if (patch == nullptr || patch->stub.is_null() || address == patch->address) return address;
  return patch->stub + kStubCopyOffset + (address - patch->address);
}

std::optional<Address> CodePatches::ProgramAddress(Address address) const {
  // A short jump at the end of the copy has become a long one, ahead of the jump back.
  constexpr uint64_t kGrowth = 4;
  const auto after = stubs_.upper_bound(address);
  if (after == stubs_.begin()) return std::nullopt;
  const Stub& stub = std::prev(after)->second;
  if (address <= stub.copy) return stub.site;
  const uint64_t offset = address - stub.copy;
  if (offset > stub.copied_size + kGrowth) return std::nullopt;
  return stub.site + std::min(offset, stub.copied_size);
}

std::optional<Address> CodePatches::SiteAhead(Address address) const {
  const auto after = stubs_.upper_bound(address);
  if (after == stubs_.begin() || address > std::prev(after)->second.copy) return {};
  return std::prev(after)->second.site;
}

const effect::PatchCode* CodePatches::SpinAt(Address site) const {
  const auto found = patches_.find(site);
  const bool is_spin = found != patches_.end() && !found->second.stub.is_null() &&
                       arch::IsSpinInstruction(found->second.original);
  return is_spin ? &found->second : nullptr;
}

std::optional<Address> CodePatches::AfterProbe(Address site) const {
  const auto found = patches_.find(site);
  if (found == patches_.end() || found->second.stub.is_null() ||
      !arch::IsProbeInstruction(found->second.original))
    return std::nullopt;
  return found->second.stub + kStubCopyOffset;
}

std::optional<Address> CodePatches::AfterSpin(const Registers& registers) const {
  const effect::PatchCode* patch = SpinAt(registers.ip());
  return patch != nullptr ? arch::AfterSpin(patch->original, registers) : std::nullopt;
}

}  // namespace flakerec
