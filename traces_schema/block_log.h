#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "traces_schema/effect.h"
#include "traces_schema/plain_file.h"

// The container of every file in a trace: a header, then checksummed blocks. The layout is in
// docs/trace-format.md.
namespace flakerec {

// Large enough to compress well, and small enough that a torn end loses little.
inline constexpr uint64_t kMaxBlockBytes = uint64_t{256} << 10;

enum class LogKind : uint32_t { kEvents = 1, kFileTable = 2, kFileContents = 3 };

// At most kMaxBlockBytes of a log's contents, and their place in it. Gaps between blocks are zeros.
struct Block {
  uint64_t offset = 0;
  Bytes bytes;
};

// Creates a log of the blocks that `next_block` returns, and gives its size. Blocks are compressed
// on several threads, which call `next_block` one at a time. Throws std::system_error.
uint64_t WriteBlockLog(const std::string& path, LogKind kind,
                       const std::function<std::optional<Block>()>& next_block);

// Throws UnusableTrace for any damage other than a torn end.
class BlockLogReader {
 public:
  BlockLogReader(const std::string& path, LogKind kind);

  // Nothing after the last whole block.
  std::optional<Block> Next();

  // Only a log of events may be newer than kTraceFormatVersion: its first record names the release
  // that reads it, which its reader passes to ThrowTooNew.
  uint32_t version() const { return version_; }

  [[noreturn]] void ThrowTooNew(const std::string& needed = "a newer flakerec") const;
  [[noreturn]] void ThrowDamaged(const std::string& cause) const;

 private:
  bool ReadWhole(uint64_t position, std::span<uint8_t> into) const;

  std::shared_ptr<const PlainFile> file_;  // With copies, which read on by themselves.
  uint32_t version_ = 0;
  uint64_t position_ = 0;
  uint64_t contents_end_ = 0;
};

}  // namespace flakerec
