#include "recorder/point/code_guard.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>

#include "recorder/os/proc.h"

namespace flakerec {
namespace {

uint32_t ProtectionAt(CodeGuard::Level level, uint32_t protection) {
  switch (level) {
    case CodeGuard::Level::kNoExecution:
      return (protection & PROT_EXEC) == 0 ? protection : (protection & ~PROT_EXEC) | PROT_READ;
    case CodeGuard::Level::kNoWrites:
      return protection & ~PROT_WRITE;
    case CodeGuard::Level::kNoAccess:
      return protection & PROT_EXEC;
    case CodeGuard::Level::kOpen:
      break;
  }
  return protection;
}

}  // namespace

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
      if (&mapping != &*home && !is_alias) continue;
      const Address view = mapping.range.start + (file_offset - mapping.file_offset);
      views_.push_back({{view, kPageSize}, mapping.protection, view + (code.start - page)});
    }
  }
}

std::vector<Address> CodeGuard::Views() const {
  std::vector<Address> addresses;
  addresses.reserve(views_.size());
  for (const View& view : views_) addresses.push_back(view.code);
  return addresses;
}

bool CodeGuard::IsWritable() const {
  return std::any_of(views_.begin(), views_.end(),
                     [](const View& view) { return (view.protection & PROT_WRITE) != 0; });
}

bool CodeGuard::Covers(Address address) const {
  return std::any_of(views_.begin(), views_.end(),
                     [&](const View& view) { return view.page.Contains(address); });
}

bool CodeGuard::IsNearCode(Address address) const {
  constexpr uint64_t kWidestAccess = 64;  // The largest vector register.
  return std::any_of(views_.begin(), views_.end(), [&](const View& view) {
    return AddressRange{view.code - kWidestAccess, 2 * kWidestAccess}.Contains(address);
  });
}

void CodeGuard::Set(Level level) {
  for (const View& view : views_) {
    const uint32_t protection = ProtectionAt(level, view.protection);
    if (protection == ProtectionAt(level_, view.protection)) continue;
    host_.Call(SYS_mprotect, {view.page.start.value(), kPageSize, protection});
  }
  level_ = level;
}

}  // namespace flakerec
