#include "recorder/os/available_memory.h"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <optional>
#include <sstream>
#include <string_view>

#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

// A file of counters, read without allocating.
class Counters {
 public:
  explicit Counters(const Descriptor& file) : size_(ReadAt(file.get(), 0, bytes_)) {}

  // The number on the line that starts with `label`.
  std::optional<uint64_t> Get(std::string_view label = "") const {
    constexpr std::string_view kDigits = "0123456789";
    for (std::string_view rest(reinterpret_cast<const char*>(bytes_.data()), size_);
         !rest.empty();) {
      std::string_view line = rest.substr(0, rest.find('\n'));
      rest.remove_prefix(std::min(line.size() + 1, rest.size()));
      if (!line.starts_with(label)) continue;
      line.remove_prefix(std::min(line.find_first_of(kDigits), line.size()));
      return ParseNumber(line.substr(0, line.find_first_not_of(kDigits)));
    }
    return std::nullopt;
  }

 private:
  std::array<uint8_t, 8192> bytes_;
  size_t size_;
};

}  // namespace

// The names in one version of control groups.
struct AvailableMemory::Layout {
  const char* controller;  // As /proc/self/cgroup has it.
  const char* mount;
  const char* limit;
  const char* usage;
  // Usage includes these caches, which the kernel would give up.
  std::array<const char*, 3> caches;
};

AvailableMemory::AvailableMemory(const std::string& root)
    : machine_(Descriptor::TryOpen(root + "/proc/meminfo", O_RDONLY)) {
  static constexpr std::array<Layout, 2> kLayouts = {
      {{":memory:",
        "/sys/fs/cgroup/memory",
        "/memory.limit_in_bytes",
        "/memory.usage_in_bytes",
        {"total_active_file ", "total_inactive_file ", "slab_reclaimable "}},
       {"::",
        "/sys/fs/cgroup",
        "/memory.max",
        "/memory.current",
        {"active_file ", "inactive_file ", "slab_reclaimable "}}}};
  std::istringstream lines(ReadSmallFile(root + "/proc/self/cgroup").value_or(""));
  for (std::string line; std::getline(lines, line);) {
    line.erase(0, line.find(':'));
    for (const Layout& layout : kLayouts) {
      if (line.starts_with(layout.controller))
        AddGroups(root, layout, line.substr(std::string_view(layout.controller).size()));
    }
  }
}

// Every ancestor's limit applies. In a container, only the top one may be visible.
void AvailableMemory::AddGroups(const std::string& root, const Layout& layout, std::string path) {
  // Version 1 has a huge number for no limit, and version 2 a word.
  constexpr uint64_t kNoLimit = uint64_t{1} << 62;
  while (true) {
    const auto open = [&](const char* name) {
      return Descriptor::TryOpen(root + layout.mount + path + name, O_RDONLY);
    };
    if (const uint64_t limit = Counters(open(layout.limit)).Get().value_or(kNoLimit);
        limit < kNoLimit) {
      groups_.push_back({&layout, limit, open(layout.usage), open("/memory.stat")});
    }
    if (!path.starts_with('/')) return;
    path.erase(path.rfind('/'));
  }
}

uint64_t AvailableMemory::Bytes() const {
  uint64_t least = UINT64_MAX;
  const Counters machine(machine_);
  if (const auto kilobytes = machine.Get("MemAvailable:"))
    least = (*kilobytes + machine.Get("SwapFree:").value_or(0)) << 10;
  for (const Group& group : groups_) {
    const Counters statistics(group.statistics);
    uint64_t room = group.limit;
    for (const char* cache : group.layout->caches) room += statistics.Get(cache).value_or(0);
    least = std::min(least, room - std::min(room, Counters(group.usage).Get().value_or(0)));
  }
  return least;
}

}  // namespace flakerec
