#include "recorder/point/page_hashes.h"

#include <sys/mman.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <iterator>

#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"

namespace flakerec {
namespace {

bool ByAddress(const PageHash& left, const PageHash& right) { return left.page < right.page; }

// Calls `visit(page, hash, bytes)`, with no hash for a page that cannot be read, until it returns
// false.
template <class Visit>
void HashPages(ThreadId thread, const Memory& memory, std::span<const AddressRange> ranges,
               const Overlay& overlay, Visit visit) {
  // Small enough to stay in the cache between the copy and the hash.
  static std::array<uint8_t, 64 * kPageSize> block;
  for (const AddressRange& range : ranges) {
    for (Address page = range.start; page < range.end();) {
      const auto wanted = std::span(block).first(std::min(block.size(), range.end() - page));
      const auto read = wanted.first(memory.ReadBulk(thread, page, wanted));
      overlay.ApplyTo(page, read);
      for (size_t offset = 0; offset < read.size(); offset += kPageSize, page += kPageSize) {
        const std::span<const uint8_t> bytes = read.subspan(offset, kPageSize);
        if (!visit(page, std::optional<uint64_t>(XXH3_64bits(bytes.data(), bytes.size())), bytes))
          return;
      }
      if (read.size() == wanted.size()) continue;
      if (!visit(page, std::optional<uint64_t>(), std::span<const uint8_t>())) return;
      page += kPageSize;
    }
  }
}

}  // namespace

void Overlay::ApplyTo(Address start, std::span<uint8_t> memory) const {
  for (const Address address : addresses) {
    for (size_t index = 0; index < bytes.size(); ++index) {
      const uint64_t offset = address + index - start;
      if (offset < memory.size()) memory[offset] = bytes[index];
    }
  }
}

bool Overlay::Overlaps(AddressRange range) const {
  return std::any_of(addresses.begin(), addresses.end(), [&](Address address) {
    return !bytes.empty() && range.Overlaps({address, bytes.size()});
  });
}

MemoryDigest PageHashes::Update(ThreadId thread, const Memory& memory,
                                std::span<const AddressRange> excluded) {
  std::vector<KernelMapping> mappings = ReadMappings(thread);
  std::erase_if(mappings, [](const KernelMapping& mapping) {
    return (mapping.protection & PROT_WRITE) == 0;
  });
  // The kernel may have merged one of our mappings with one of the program's.
  for (const AddressRange& hole : excluded) {
    for (size_t index = 0; index < mappings.size(); ++index) {
      const AddressRange whole = mappings[index].range;
      if (!whole.Overlaps(hole)) continue;
      KernelMapping above = mappings[index];
      above.range = AddressRange::Between(std::min(hole.end(), whole.end()), whole.end());
      mappings[index].range = AddressRange::Between(whole.start, std::max(whole.start, hole.start));
      mappings.insert(mappings.begin() + static_cast<int64_t>(++index), above);
    }
  }

  std::vector<PageHash> current;
  current.reserve(pages_.size());
  MemoryDigest digest;
  auto old = pages_.begin();
  auto note = [&](Address page, std::optional<uint64_t> hash, std::span<const uint8_t> bytes) {
    if (!hash) return true;
    for (; old != pages_.end() && old->page < page; ++old) digest.dropped.push_back(old->page);
    const bool is_known = old != pages_.end() && old->page == page;
    if (is_known && old->hash == *hash) {
      current.push_back(*old);
    } else {
      current.push_back({page, *hash, arch::PageSum(bytes)});
      digest.changed.push_back(current.back());
    }
    if (is_known) ++old;
    return true;
  };
  HashPages(thread, memory, TouchedPages(thread, mappings), {}, note);
  for (; old != pages_.end(); ++old) digest.dropped.push_back(old->page);
  pages_ = std::move(current);
  return digest;
}

void PageHashes::Apply(const MemoryDigest& digest) {
  std::vector<PageHash> changed = digest.changed;
  std::vector<Address> dropped = digest.dropped;
  for (PageHash& entry : changed) entry.page = entry.page.PageStart();
  std::sort(changed.begin(), changed.end(), ByAddress);
  std::sort(dropped.begin(), dropped.end());
  std::erase_if(pages_, [&](const PageHash& entry) {
    return std::binary_search(dropped.begin(), dropped.end(), entry.page);
  });
  std::vector<PageHash> merged;
  std::set_union(changed.begin(), changed.end(), pages_.begin(), pages_.end(),
                 std::back_inserter(merged), ByAddress);
  pages_ = std::move(merged);
}

std::vector<AddressRange> PageHashes::Ranges() const {
  std::vector<AddressRange> ranges;
  for (const PageHash& entry : pages_) {
    if (!ranges.empty() && ranges.back().end() == entry.page) {
      ranges.back().size += kPageSize;
    } else {
      ranges.push_back({entry.page, kPageSize});
    }
  }
  return ranges;
}

std::optional<PageMismatch> PageHashes::FindMismatch(ThreadId thread, const Memory& memory,
                                                     const Overlay& overlay, Address first) const {
  std::optional<PageMismatch> mismatch;
  auto expected = std::lower_bound(pages_.begin(), pages_.end(), PageHash{first, 0}, ByAddress);
  auto check = [&](Address page, std::optional<uint64_t> hash, std::span<const uint8_t>) {
    if (hash != expected->hash) mismatch = {page, expected->hash, hash, expected->sum};
    ++expected;
    return !mismatch;
  };
  if (expected != pages_.end() && expected->page == first) {
    HashPages(thread, memory, std::array{AddressRange{first, kPageSize}}, overlay, check);
  }
  expected = pages_.begin();
  if (!mismatch) HashPages(thread, memory, Ranges(), overlay, check);
  return mismatch;
}

uint64_t PageHashes::HashCurrentContents(ThreadId thread, const Memory& memory) const {
  uint64_t combined = 0;
  HashPages(thread, memory, Ranges(), {},
            [&](Address, std::optional<uint64_t> hash, std::span<const uint8_t>) {
              combined = XXH3_64bits_withSeed(&combined, sizeof combined, hash.value_or(0));
              return true;
            });
  return combined;
}

}  // namespace flakerec
