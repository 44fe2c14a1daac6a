#include "recorder/point/code_guard.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>

namespace flakerec {

CodeGuard::CodeGuard(SearchHost& host, AddressRange code) : host_(host) {
  const std::vector<KernelMapping> mappings = ReadMappings(host.tracee().id());
  for (Address page = code.start.PageStart(); page < code.end(); page += kPageSize) {
    const auto home = std::find_if(mappings.begin(), mappings.end(), [&](const auto& mapping) {
      return mapping.range.Contains(page);
    });
    if (home == mappings.end()) continue;
    const uint64_t file_offset = home->file_offset + (page - home->range.start);
    for (const KernelMapping& mapping : mappings) {
      const bool is_alias = home->shared && mapping.shared && mapping.inode == home->inode &&
                            file_offset - mapping.file_offset < mapping.range.size;
      if ((&mapping != &*home && !is_alias) || (mapping.protection & PROT_WRITE) == 0) continue;
      const Address view = mapping.range.start + (file_offset - mapping.file_offset);
      views_.push_back({{view, kPageSize}, mapping.protection, view + (code.start - page)});
    }
  }
}

bool CodeGuard::Protects(Address address) const {
  return raised_ && std::any_of(views_.begin(), views_.end(),
                                [&](const View& view) { return view.page.Contains(address); });
}

bool CodeGuard::IsNearCode(Address address) const {
  constexpr uint64_t kReach = 64;  // The widest store.
  return std::any_of(views_.begin(), views_.end(), [&](const View& view) {
    return AddressRange{view.code - kReach, kReach + 32}.Contains(address);
  });
}

void CodeGuard::Protect(uint32_t removed) {
  for (const View& view : views_) {
    host_.Call(SYS_mprotect, {view.page.start.value(), kPageSize, view.protection & ~removed});
  }
}

void CodeGuard::Raise() {
  if (!raised_) Protect(PROT_WRITE);
  raised_ = true;
}

void CodeGuard::Lower() {
  if (raised_) Protect(0);
  raised_ = false;
}

}  // namespace flakerec
