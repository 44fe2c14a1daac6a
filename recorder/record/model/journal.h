#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "traces_schema/address.h"
#include "traces_schema/event.h"
#include "traces_schema/ids.h"
#include "traces_schema/trace_sink.h"

namespace flakerec {

// The recorder's way to the trace. No failure of the sink gets past it: the trace ends, and the
// recorder carries on as before so that the test does too.
class Journal {
 public:
  Journal(TraceSink& sink, bool check_memory) : sink_(sink), check_memory_(check_memory) {}

  bool active() const { return state_ == State::kActive; }
  bool started() const { return state_ != State::kWaiting; }
  bool checks_memory() const { return check_memory_; }

  EventNumber latest_event() const { return EventNumber{event_count_}; }

  void Start();
  void End(event::End end);
  // Ends the trace before the test ends.
  void Abandon(const std::string& reason);

  // Events wait here until the recorder is idle, so that no thread waits while they are written.
  // `size` is roughly that of the event's data.
  void Append(Event event, uint64_t size = 0);
  void AppendBatch(EventBatch batch);
  void Flush();
  // Until ReleaseEventsAs, no event goes to the sink. They are all of one thread, which by then has
  // another id.
  void HoldEvents() { holds_events_ = true; }
  void ReleaseEventsAs(ThreadId thread);
  void HoldFile(FileId file, int descriptor, const std::string& path);
  void CopyHeldFile(FileId file);
  std::optional<ClonedBlocks> CloneBlocks(int descriptor, uint64_t offset, uint64_t size);
  void AppendCloned(ThreadId thread, Address address, const ClonedBlocks& blocks);

  void Warn(const std::string& sentence);
  void MarkIncomplete() { incomplete_ |= active(); }
  // Both of those, for a trace that may not replay.
  void WarnInexact(const std::string& sentence);

  const std::optional<std::string>& stop_reason() const { return stop_reason_; }
  bool complete() const { return !stop_reason_ && !incomplete_; }
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  enum class State { kWaiting, kActive, kEnded };

  void UseSink(const auto& use);
  void NotePending(uint64_t count, uint64_t size);

  TraceSink& sink_;
  bool check_memory_;
  State state_ = State::kWaiting;
  std::vector<std::variant<Event, EventBatch>> pending_;
  uint64_t pending_size_ = 0;
  uint64_t event_count_ = 0;
  std::optional<std::string> stop_reason_;
  bool incomplete_ = false;
  bool holds_events_ = false;
  std::vector<std::string> warnings_;
};

}  // namespace flakerec
