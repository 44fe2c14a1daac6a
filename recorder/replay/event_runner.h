#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "recorder/os/stops.h"
#include "recorder/replay/output_handler.h"
#include "recorder/replay/thread.h"
#include "recorder/syscalls/buffered_calls.h"
#include "traces_schema/event.h"

namespace flakerec {

// Throws Diverged, with `context` in front, unless the memory at `source` holds what was printed.
void ComparePrinted(const Memory& memory, Address source, std::span<const uint8_t> recorded,
                    const std::string& context);

// At most how long the thread ran to get to the event.
Nanoseconds RecordedTime(const Event& event);

// Gives the process's buffer these records to replay.
void LoadRecords(ReplayProcess& process, const Bytes& records, bool pauses_at_end = false);

// For a call that the buffer has replayed, and so compared with the program's memory.
void PrintOutput(const BufferedCall& call, const OutputHandler& on_output);

// Whether the event's thread must run to get there.
bool HasPlace(const EventBody& body);

// Runs a thread to its next event's *place*: the syscall, fault or execution point at which the
// event was recorded. A debugger may run it part of that way.
class EventRunner {
 public:
  // The thread's vector registers are loaded already. All three arguments outlive this.
  EventRunner(ReplayThread& thread, const Event& event, const OutputHandler& on_output);
  // For a copy of the thread, as far along.
  EventRunner(const EventRunner& other, ReplayThread& thread);

  // Both leave the thread's registers up to date, or throw Diverged if it gets somewhere else.
  // Runs the rest of the way, unless the thread has just made a `stop` that is not the debugger's.
  void Complete(const std::optional<Stop>& stop = std::nullopt);
  // For a thread that has been found at the event's point::State.
  void AcceptState();

  ReplayProcess& process() const { return *thread_->process; }
  const EventBody& place() const { return event_->body; }
  // Null for any other kind of place.
  template <class Point>
  const Point* point() const {
    const auto* interruption = std::get_if<event::Interruption>(&place());
    return interruption != nullptr ? std::get_if<Point>(&interruption->point) : nullptr;
  }

  // Prints what the buffered calls so far have printed, and returns how many those are.
  size_t FinishBuffer();
  uint64_t buffered_size() const { return buffer_->records.size(); }
  size_t call_count() const { return buffer_->calls.size(); }
  // Has the buffer trap after that many of its calls, or else as the place needs it to.
  void PauseAfterCalls(std::optional<size_t> count);
  // For a thread at a learnt spin, whose turns count as one call. Takes one of them, if it can.
  bool TakeSpinTurn();
  // Likewise for a visit to a counted probe. The thread is then at the copy of its instruction.
  bool TakeProbeVisit();

 private:
  struct Buffer {
    Bytes records;
    std::vector<BufferedCall> calls;
  };

  void LoadBuffer();
  void HideMissingPage(const event::Fault& fault);

  void At(const event::SyscallEntry& entry) { RunToSyscall(entry.registers); }
  void At(const event::Instruction& instruction);
  void At(const event::Fault& fault);
  void At(const event::Interruption& interruption);
  void At(const point::BeforeSyscall& point);
  void At(const point::AfterBufferedCall& point);
  void At(const point::State& state);
  void At(const point::Branches& point);
  template <class NoPlace>
  void At(const NoPlace& /*body*/) {}

  bool CountVisit(std::optional<Address> next);
  void RunToTrap(Address address, const std::string& goal);
  void RequireBufferUsed(const std::string& place);
  // `goal` names the recorded place, for messages.
  void RequireFound(const SearchResult& result, const std::string& goal);
  Stop Run(const std::string& goal);
  void RunToSyscall(const Registers& recorded);
  [[noreturn]] void FailAt(const Stop& stop, const std::string& goal);
  Registers SyscallRegisters();

  ReplayThread* thread_;
  const Event* event_;
  const OutputHandler* on_output_;
  std::shared_ptr<const Buffer> buffer_;
  size_t printed_calls_ = 0;
  std::optional<effect::Protect> hidden_page_;
  std::optional<Stop> stop_made_;
};

}  // namespace flakerec
