#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "recorder/os/descriptor.h"

namespace flakerec {

// How much more memory this process and its children can have before the kernel kills something:
// the least that the machine, with its swap, and any of their control groups has left.
class AvailableMemory {
 public:
  // `root` is where /proc and /sys are.
  explicit AvailableMemory(const std::string& root = "");

  // UINT64_MAX if nothing says. Safe in a signal handler.
  uint64_t Bytes() const;

 private:
  struct Layout;
  struct Group {
    const Layout* layout;
    uint64_t limit;
    Descriptor usage;
    Descriptor statistics;
  };

  void AddGroups(const std::string& root, const Layout& layout, std::string path);

  Descriptor machine_;
  std::vector<Group> groups_;
};

}  // namespace flakerec
