#pragma once

#include <cstring>
#include <span>

#include "recorder/record/model/session.h"

// What the recorder tells a thread's syscall buffer, and what it takes from there.
namespace flakerec {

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

// The same with the whole of each record of one kind.
template <class Record>
void ForEachRecord(std::span<const uint8_t> records, const auto& visit) {
  ForEachHeader(records, [&](size_t at, const preload::CallRecord& header) {
    if (header.number != Record::kNumber || header.size != sizeof(Record)) return;
    Record record;
    std::memcpy(&record, &records[at], sizeof record);
    visit(at, record);
  });
}

// The program's, at the syscall instruction that the record is of.
Registers RegistersAtCall(const Task& task, const preload::DeferredCall& record);

// For records that the caller has taken from the buffer, all of one thread's.
LastCall RecordCalls(RecordSession& session, Task& task, std::span<const uint8_t> records,
                     uint64_t run_milliseconds);

// Puts the calls that the thread has made with no stop into the trace.
LastCall RecordBufferedCalls(RecordSession& session, Task& task);

// Does that, and starts the event at which a running thread has arrived.
EventBuilder Arrive(RecordSession& session, Task& task, EventBody body);

}  // namespace flakerec
