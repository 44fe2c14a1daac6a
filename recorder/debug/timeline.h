#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "recorder/debug/checkpoints.h"
#include "recorder/debug/forward_runner.h"

namespace flakerec::debug {

// The present moment of one program, which can move both ways. This is the top of the folder:
//
//   Cursor, EventInterval   A replay that stands at one moment, and moves forwards
//   ForwardRunner           Runs a cursor to a destination or a trap, and takes checkpoints
//   Checkpoints             Forked cursors. Going back means resuming one and running forwards
//   step_back.h             Finds the instruction before a given moment
//   CheckpointInterval      Finds the last trap between two checkpoints
//
// Methods throw if the replay diverges; call Recover then.
class Timeline {
 public:
  struct Listeners {
    OutputHandler on_output;  // Only of what runs in Continue and Step.
    Cursor::EventHandler on_event;
    std::function<bool()> is_interrupted;
  };

  Timeline(const TraceReader& trace, Program program, uint64_t checkpoint_bytes,
           Listeners listeners);

  Cursor& now() { return *now_; }
  const Program& program() const { return program_; }
  const Checkpoints& checkpoints() const { return checkpoints_; }

  Halt Continue(const Traps& traps);
  // Until `thread` has run one instruction and is about to run the next. With `traps.only_thread`,
  // it stops before any other thread runs, if it can.
  Halt Step(ThreadId thread, const Traps& traps);

  // To the last trap before now. For a watchpoint, that is just before the instruction.
  Halt ReverseContinue(const Traps& traps);
  // To just before the last instruction that `thread` has run.
  Halt ReverseStep(ThreadId thread, const Traps& traps);

  Halt GoTo(const Place& place);
  void Recover();

 private:
  Halt GoForwards(const Destination& destination, const Traps* traps, bool leave);
  std::optional<WatchHit> StepOnce(const Traps* traps);
  void GoToVisit(const Place::Visit& visit);
  Halt Report(const Halt& halt);

  bool IsAtStart() { return now_->is_first_of_event() && !now_->previous_event(); }
  uint64_t CountSteps(uint64_t at_least);
  void ResumeLast(uint64_t steps);
  void StepBack();
  void Halve(const Checkpoint& limit);
  Halt SearchBack(const Traps& traps, EventNumber floor);

  Program program_;
  StatePoints points_;
  Listeners listeners_;
  bool shows_output_ = false;
  TraceReader stored_files_;
  ReplayContext context_;
  Checkpoints checkpoints_;
  std::unique_ptr<Cursor> now_;
  std::optional<uint64_t> steps_;  // From the last checkpoint to now, if known.
  bool signal_is_reported_ = false;
  // Where a step back has come from, if it passed over other threads without looking for traps.
  std::optional<EventNumber> unsearched_until_;
};

}  // namespace flakerec::debug
