#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "recorder/debug/traps.h"
#include "recorder/point/search_target.h"
#include "recorder/replay/event_runner.h"

namespace flakerec::debug {

// An instruction. At other times, its address may hold other generated code.
struct Site {
  Address address;
  Bytes code;  // Starts there.
};

// A moment within an interval, known by its state. No two moments of one interval have the same.
class Mark {
 public:
  explicit Mark(ReplayProcess& process);
  Mark(const Mark&) = delete;
  Mark& operator=(const Mark&) = delete;
  ~Mark() = default;

  SearchTarget& target() { return target_; }
  Site site() const { return {target_.site(), target_.code()}; }

 private:
  PageHashes hashes_;
  point::State state_;
  SearchTarget target_;
};

// The times that the thread gets to one instruction, counted inside the process.
struct Visits {
  Site site;
  std::optional<uint64_t> limit;  // Stop at this one, which comes before any other reason to.
  uint64_t count = 0;             // Including the moment that it starts from.
};

// How far to run. All of it is optional.
struct RunLimits {
  const Traps* traps = nullptr;
  Mark* mark = nullptr;
  std::optional<Nanoseconds> pause_at = std::nullopt;
  std::optional<size_t> pause_after_calls = std::nullopt;
  Visits* visits = nullptr;
  NeedlessFaults* needless_faults = nullptr;
  // Once the interval is over, a Cursor may pass over thread switches that come before this event.
  EventNumber skips_until{};
};

// The instructions that one thread runs between two events. A moment is the time just before one of
// them, so the place where a thread is preempted belongs to its next interval.
class EventInterval {
 public:
  explicit EventInterval(EventRunner runner);
  EventInterval(const EventInterval& other, ReplayThread& thread);

  // The thread has then arrived at its event.
  bool is_over() const { return is_over_; }
  bool has_moved() const { return has_moved_; }
  Address ip() const { return process().tracee().registers().ip(); }
  ReplayProcess& process() const { return runner_.process(); }
  size_t calls_made() { return runner_.FinishBuffer(); }
  // Where an interval ends that ends in a preemption.
  std::optional<Site> end_site() const;
  Site site() const;

  bool IsAt(Mark& mark);
  bool IsAt(const Site& site) const;
  bool IsAtBreakpoint(const Traps& traps) const;
  // Whether a Mark here can be found quickly.
  bool SuitsMark(bool may_be_short) const;

  // Both return the watchpoint that the last instruction has set off.
  std::optional<Watchpoint> Step(const Traps* traps);
  // Runs until there may be a reason to stop, which the caller then looks for.
  std::optional<Watchpoint> Continue(const RunLimits& limits);

 private:
  struct Halt {
    std::optional<Stop> foreign_stop;
    std::optional<Watchpoint> watch_hit;
  };

  Halt Run(ResumeMode mode, const RunLimits& limits, const std::vector<Address>& breakpoints,
           SearchGoal* goal);
  std::optional<Watchpoint> FinishInstruction(const Traps* traps);
  std::optional<Watchpoint> Settle(const Halt& halt);
  std::vector<Address> BreakpointsFor(const RunLimits& limits) const;
  bool IsAtLastInstruction(Address address);
  void PrepareEnd();

  EventRunner runner_;
  std::unique_ptr<SearchTarget> end_;
  const SearchGoal* found_ = nullptr;  // What the last search has stopped at.
  bool has_moved_ = false;
  bool is_over_ = false;
};

}  // namespace flakerec::debug
