#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "traces_schema/plain_file.h"
#include "traces_schema/trace_sink.h"

namespace flakerec {

// Nameless files that share blocks with the test's. A clone must be on the file system of its
// original, so they are made in the scratch folders and the working directory, where those can
// clone.
class CloneStore {
 public:
  bool IsPossible() { return !Folders().empty(); }

  // Both return nothing if the file is elsewhere.
  std::optional<ClonedBlocks> CloneBlocks(int descriptor, uint64_t offset, uint64_t size);
  std::optional<PlainFile> CloneFile(int descriptor);

  void Read(const ClonedBlocks& blocks, std::span<uint8_t> into) const;

 private:
  struct Folder {
    const char* path;
    std::optional<PlainFile> file = std::nullopt;
    uint64_t size = 0;
  };

  std::vector<Folder>& Folders();

  std::optional<std::vector<Folder>> folders_;
};

}  // namespace flakerec
