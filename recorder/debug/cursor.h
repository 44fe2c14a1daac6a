#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "recorder/debug/event_interval.h"
#include "recorder/debug/state_points.h"
#include "recorder/debug/trace_index.h"
#include "recorder/replay/replayer.h"
#include "traces_schema/trace_reader.h"

namespace flakerec::debug {

struct WatchHit {
  Watchpoint watchpoint;
  ThreadId thread{};
};

// A replay that stands at one moment of one program, and can only move forwards. Other programs run
// in between, unseen.
class Cursor {
 public:
  // What happens next.
  enum class Kind { kInstruction, kSignal, kEnd };

  using EventHandler = std::function<void(EventNumber)>;

  // At the program's first moment. All that it is given by reference outlives this and its copies.
  Cursor(ReplayContext& context, TraceReader trace, const Program& program,
         const StatePoints& points, const EventHandler& on_event);
  // Forks every process.
  Cursor(const Cursor& other);
  Cursor& operator=(const Cursor&) = delete;
  ~Cursor() = default;

  // With a cursor of the same program.
  void Swap(Cursor& other);

  Kind kind() const { return kind_; }
  ThreadId thread() const { return thread_; }
  // The event that comes next. Moments with the same one are in the same event interval.
  EventNumber event() const { return event_number_; }
  bool is_first_of_event() const { return !interval_ || !interval_->has_moved(); }
  // The same for the last event interval or signal before this one: of any thread, or of that one.
  std::optional<EventNumber> previous_event(std::optional<ThreadId> thread = std::nullopt) const;

  // For Kind::kInstruction, and for Kind::kSignal.
  EventInterval& interval() { return *interval_; }
  const event::Signal& signal() const { return std::get<event::Signal>(event_->body); }
  // Of the latest fault.
  Address fault_address() const { return fault_address_; }

  // To the next moment, and as far as EventInterval::Continue goes. Neither moves from the end.
  std::optional<WatchHit> Step(const Traps* traps);
  std::optional<WatchHit> Continue(const RunLimits& limits);

  // Of the program that is being debugged, the main thread first.
  std::vector<ThreadId> Threads() const;
  const ReplayThread& Thread(ThreadId id) { return replayer_->Find(id); }
  ReplayProcess& process() { return *Thread(thread_).process; }
  Registers RegistersOf(ThreadId id);
  Bytes ExtendedStateOf(ThreadId id);
  const Replayer& replayer() const { return *replayer_; }

 private:
  bool IsOurs(ThreadId id) const;
  std::optional<WatchHit> MoveOn(const Traps* traps, std::optional<Watchpoint> hit,
                                 EventNumber skips_until = {});
  void FindNextMoment(const std::function<void()>& after_each_event, EventNumber skips_until = {});

  const Program& program_;
  const StatePoints& points_;
  const EventHandler& on_event_;
  TraceReader trace_;
  std::unique_ptr<Replayer> replayer_;
  std::shared_ptr<const Event> event_;
  EventNumber event_number_{};
  std::optional<EventInterval> interval_;
  Kind kind_ = Kind::kEnd;
  ThreadId thread_{};
  std::map<ThreadId, EventNumber> previous_events_;
  Address fault_address_;
};

}  // namespace flakerec::debug
