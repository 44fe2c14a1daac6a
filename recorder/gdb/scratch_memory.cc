#include "recorder/gdb/scratch_memory.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "recorder/x86/machine.h"

namespace flakerec::gdb {
namespace {

constexpr uint64_t kScratchBytes = 64 << 20;

// Heaps and mappings grow from the edges of a gap.
Address MiddleOfLargestGap(ReplayProcess& process) {
  AddressRange largest;
  Address last_end;
  for (const KernelMapping& mapping : process.mappings()) {
    if (mapping.range.start < arch::kEndOfUserSpace &&
        mapping.range.start - last_end > largest.size)
      largest = AddressRange::Between(last_end, mapping.range.start);
    last_end = mapping.range.end();
  }
  return largest.start + largest.size / 2 / kPageSize * kPageSize;
}

}  // namespace

Address ScratchMemory::Allocate(ReplayProcess& process, uint64_t size) {
  if (size > kScratchBytes - contents_.size())
    throw std::length_error("the debugger has allocated too much");
  if (start_.is_null()) start_ = MiddleOfLargestGap(process);
  const Address address = start_ + contents_.size();
  contents_.resize(contents_.size() + (size + kPageSize - 1) / kPageSize * kPageSize);
  return address;
}

Bytes ScratchMemory::Read(AddressRange range) const {
  const std::span rest = std::span(contents_).subspan(range.start - start_);
  const std::span part = rest.first(std::min<uint64_t>(range.size, rest.size()));
  return {part.begin(), part.end()};
}

bool ScratchMemory::Write(Address address, std::span<const uint8_t> bytes) {
  const std::span rest = std::span(contents_).subspan(address - start_);
  if (bytes.size() > rest.size()) return false;
  std::ranges::copy(bytes, rest.begin());
  return true;
}

void ScratchMemory::LendTo(ReplayProcess& copy) {
  if (is_lent_ || start_.is_null()) return;
  const int64_t result =
      copy.Call(SYS_mmap, {start_.value(), kScratchBytes, PROT_READ | PROT_WRITE | PROT_EXEC,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | MAP_NORESERVE,
                           ~uint64_t{0}, 0});
  is_lent_ = Address(result) == start_ && copy.memory().TryWrite(start_, contents_);
}

void ScratchMemory::TakeBackFrom(ReplayProcess& copy) {
  if (std::exchange(is_lent_, false)) copy.memory().ReadInto(start_, contents_);
}

}  // namespace flakerec::gdb
