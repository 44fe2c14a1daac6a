#pragma once

#include <memory>
#include <span>
#include <vector>

#include "recorder/record/position/buffering.h"

namespace flakerec {

// Makes each switch in the buffer's records into the event that a stop at that syscall or spin
// would be. That costs more than the switch did, so it needs nothing of the recording but copies,
// and can wait until a trace is saved.
struct SwitchEvents {
  struct Thread {
    ThreadId id{};
    RecordReader reader;
  };

  // The test may have overwritten the record.
  size_t NextThread(const preload::CallRecord& header) const {
    return static_cast<size_t>(header.result) % threads.size();
  }
  static bool IsSwitch(const preload::CallRecord& header) {
    return header.number == preload::SwitchRecord::kNumber &&
           header.size == sizeof(preload::SwitchRecord);
  }

  // With the thread's registers after it.
  std::pair<Event, Registers> EventAt(std::span<const uint8_t> records, size_t offset,
                                      size_t thread) const;
  // An EventBatch::Expander, for records that end with a switch and have no deferred call.
  void operator()(std::span<const uint8_t> records, const EventBatch::Visitor& visit) const;

  std::vector<Thread> threads;  // As in the buffer's table.
  size_t first = 0;             // The one that the first record is of.
  std::shared_ptr<const CodePatches> patches;
  uint64_t run_milliseconds = 0;
};

}  // namespace flakerec
