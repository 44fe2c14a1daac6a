#pragma once

#include <cstring>
#include <optional>
#include <span>

#include "recorder/record/model/session.h"

// What the recorder tells a thread's syscall buffer, and what it takes from there.
namespace flakerec {

// Whether a call that may wait has found nothing ready.
bool IsFruitlessPoll(uint64_t number, int64_t result);

// For a thread that is about to run.
void PrepareBuffer(RecordSession& session, Task& task);

// For a stopped thread, until it is taken back.
void SetNextCallTraced(Task& task, bool is_traced);
bool IsNextCallTraced(const Task& task);
// For a running thread, until its next stop.
void RequestStopAtNextCall(Task& task);

enum class LastCall { kNone, kBuffered, kDeferred };

// Calls `visit` with the offset and the header of each record.
void ForEachHeader(std::span<const uint8_t> records, const auto& visit) {
  preload::CallRecord header{};
  for (size_t at = 0; records.size() - at >= sizeof header; at += header.size) {
    std::memcpy(&header, &records[at], sizeof header);
    // A stray store of the test's may have hit the buffer. Replay then refuses the records.
    if (header.size < sizeof header || header.size > records.size() - at) return;
    visit(at, header);
  }
}

// The whole of such a record, if it is of that kind.
template <class Record>
std::optional<Record> RecordAt(std::span<const uint8_t> records, size_t offset,
                               const preload::CallRecord& header) {
  if (header.number != Record::kNumber || header.size != sizeof(Record)) return std::nullopt;
  Record record;
  std::memcpy(&record, &records[offset], sizeof record);
  return record;
}

// What it takes to tell a thread's registers from its records.
struct RecordReader {
  static RecordReader For(const Task& task) {
    return {task.started_with(), task.space->buffer.settings().can_read_bases};
  }

  // The program's, at the syscall that the record is of, or at the instruction with that trap.
  Registers RegistersAt(const preload::DeferredCall& record, const CodePatches& patches,
                        Address trap = {}) const;

  Registers started_with;
  bool has_thread_pointers = false;
};

// Both are for records that the caller has taken from the buffer, all of one thread's. The first
// does all but append them, unless one is of a deferred call: it then does nothing, and is false.
bool NotePlainCalls(RecordSession& session, const Task& task, std::span<const uint8_t> records);
LastCall RecordCalls(RecordSession& session, Task& task, std::span<const uint8_t> records,
                     uint64_t run_milliseconds);

// Puts the calls that the thread has made with no stop into the trace.
LastCall RecordBufferedCalls(RecordSession& session, Task& task);

// Does that, and starts the event at which a running thread has arrived.
EventBuilder Arrive(RecordSession& session, Task& task, EventBody body);

}  // namespace flakerec
