#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "traces_schema/clone_store.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_sink.h"

namespace flakerec {

struct TraceWriterOptions {
  // The most that events and copies of held files may take before they are compressed.
  uint64_t max_bytes = UINT64_MAX;
  bool block_cloning = true;
};

struct SavedTrace {
  uint64_t bytes = 0;
  uint64_t events = 0;
  // Paths of held files that changed with no copy taken. Their stored contents may be wrong.
  std::vector<std::string> changed_files;
};

// Keeps a recording as cheaply as it can, since nearly every one is thrown away. Hashing,
// compressing and copying wait for Save.
class TraceWriter final : public TraceSink {
 public:
  explicit TraceWriter(const TraceWriterOptions& options = {}) : options_(options) {}

  // Once it has refused an event it refuses all others but End, so a trace never has a gap.
  void Append(const Event& event) override;
  void AppendBatch(const EventBatch& batch) override;
  void HoldFile(FileId file, int descriptor, const std::string& path) override;
  void CopyHeldFile(FileId file) override;
  bool MayClone() override { return options_.block_cloning && clones_->IsPossible(); }
  std::optional<ClonedBlocks> CloneBlocks(int descriptor, uint64_t offset, uint64_t size) override;
  uint64_t AppendCloned(ThreadId thread, Address address, const ClonedBlocks& blocks) override;

  // Creates `folder` and writes the trace into it. Throws std::system_error.
  SavedTrace Save(const std::string& folder);

  // Reads the events back, before any Save. Those of AppendCloned are left out.
  void ForEachEvent(const std::function<void(const Event&)>& visit) const;

  // Of the events and the held files, before they are compressed.
  uint64_t raw_bytes() const;

  // Gives back all memory, scratch space and held files.
  void Discard() { *this = TraceWriter(options_); }

 private:
  struct HeldFile {
    PlainFile contents;
    std::string path;
    PlainFile::Version version;  // When it was first held.
    bool copied = false;
    bool changed = false;
  };

  // Events that are only made when the trace is saved.
  struct LateEvents {
    uint64_t position = 0;  // Among the bytes of the other events.
    uint64_t size = 0;      // Of their source, which is there.
    EventBatch::Expander expand;
  };

  void AppendBytes(bool is_end, const std::function<void()>& append);
  void Expand(const LateEvents& late, const EventBatch::Visitor& visit) const;
  // The range is all spilled, or all recent.
  void ReadEvents(uint64_t offset, std::span<uint8_t> into) const;
  void CheckSizeLimit(uint64_t extra_bytes) const;
  void Spill();
  void SaveEvents(const std::string& path) const;

  TraceWriterOptions options_;
  // The events are the first `spilled_bytes_` of `scratch_`, and then `recent_`.
  std::optional<PlainFile> scratch_;
  uint64_t spilled_bytes_ = 0;
  Bytes recent_;
  uint64_t event_count_ = 0;
  std::optional<std::string> refusal_;
  std::map<FileId, HeldFile> held_;
  uint64_t copied_bytes_ = 0;
  std::shared_ptr<CloneStore> clones_ = std::make_shared<CloneStore>();
  std::vector<LateEvents> late_events_;
  uint64_t cloned_bytes_ = 0;
};

}  // namespace flakerec
