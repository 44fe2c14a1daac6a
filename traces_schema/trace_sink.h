#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>

#include "traces_schema/event.h"

namespace flakerec {

// Part of a file, as a sink has kept it.
struct ClonedBlocks {
  size_t store = 0;
  uint64_t offset = 0;
  uint64_t size = 0;
};

// Events that are cheaper to keep as the bytes from which they can be made.
struct EventBatch {
  using Visitor = std::function<void(Event)>;
  using Expander = std::function<void(std::span<const uint8_t> source, const Visitor&)>;

  Bytes source;
  uint64_t count = 0;
  Expander expand;  // It may be called at any later time, and more than once.
};

// Where a recording goes while the test runs. Every method throws an exception whose message is fit
// for the user when it cannot go on: a full disk, or the size limit.
class TraceSink {
 public:
  virtual ~TraceSink() = default;

  virtual void Append(const Event& event) = 0;
  virtual void AppendBatch(const EventBatch& batch) {
    batch.expand(batch.source, [this](const Event& event) { Append(event); });
  }

  // Keeps the open file `descriptor` (by a duplicate of it) as the contents of a stored file.
  // Nothing is copied until the trace is saved.
  virtual void HoldFile(FileId file, int descriptor, const std::string& path) = 0;

  // Copies a held file now, because it is about to change. Holes stay holes.
  virtual void CopyHeldFile(FileId file) = 0;

  // Whether some file system at hand may be able to share blocks between files.
  virtual bool MayClone() { return false; }
  // Keeps whole pages of a file without copying them, if it can.
  virtual std::optional<ClonedBlocks> CloneBlocks(int /*descriptor*/, uint64_t /*offset*/,
                                                  uint64_t /*size*/) {
    return std::nullopt;
  }
  // Appends Change events that write those bytes to memory, and returns how many.
  virtual uint64_t AppendCloned(ThreadId /*thread*/, Address /*address*/,
                                const ClonedBlocks& /*blocks*/) {
    return 0;
  }
};

}  // namespace flakerec
