#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "traces_schema/block_log.h"
#include "traces_schema/file_store.h"
#include "traces_schema/trace_source.h"

namespace flakerec {

// Reads the folder that TraceWriter::Save wrote, in this release or an earlier one. The constructor
// refuses a trace of a newer format, another architecture or another layout of the syscall buffer.
// A copy reads on from the same place.
class TraceReader final : public TraceSource {
 public:
  explicit TraceReader(const std::string& folder);

  std::optional<Event> Next() override;
  void ExtractFile(FileId file, int descriptor) override;

  // Of the event that Next last returned.
  EventNumber event_number() const { return static_cast<EventNumber>(event_count_); }

 private:
  void CheckHeader();
  // Nothing at a torn end. `number` is for messages: the event's, or 0 for the header.
  template <typename Record>
  std::optional<Record> ReadRecord(Record (*decode)(std::span<const uint8_t>), uint64_t number);
  // Reads on until `pending_` has `count` unread bytes. False if the log ends first.
  bool Fill(size_t count);

  std::string folder_;
  BlockLogReader events_;
  FileTable files_;
  Bytes pending_;
  size_t consumed_ = 0;  // Of `pending_`.
  uint64_t contents_read_ = 0;
  uint64_t event_count_ = 0;
};

}  // namespace flakerec
