#include "recorder/debug/timeline.h"

#include <algorithm>
#include <utility>

#include "recorder/debug/checkpoint_interval.h"
#include "recorder/debug/step_back.h"
#include "recorder/x86/instruction.h"

namespace flakerec::debug {

using Kind = Cursor::Kind;
using Reason = Halt::Reason;

Timeline::Timeline(const TraceReader& trace, Program program, uint64_t checkpoint_bytes,
                   Listeners listeners)
    : program_(std::move(program)),
      points_(trace, program_),
      listeners_(std::move(listeners)),
      stored_files_(trace),
      context_(stored_files_,
               [this](Stream stream, std::span<const uint8_t> bytes) {
                 if (shows_output_ && stream != Stream::kMarks) listeners_.on_output(stream, bytes);
               }),
      checkpoints_(checkpoint_bytes),
      now_(std::make_unique<Cursor>(context_, trace, program_, points_, listeners_.on_event)),
      steps_(0) {
  checkpoints_.Push(*now_);
}

Halt Timeline::Continue(const Traps& traps) {
  shows_output_ = true;
  return Report(GoForwards({}, &traps, now_->kind() == Kind::kSignal && signal_is_reported_));
}

Halt Timeline::Step(ThreadId thread, const Traps& traps) {
  shows_output_ = true;
  const auto await_turn = [&] {
    const Halt halt = GoForwards({.thread = thread}, &traps, false);
    return halt.reason == Reason::kArrived && now_->kind() == Kind::kSignal
               ? Halt{Reason::kSignal, thread}
               : halt;
  };
  if (now_->kind() == Kind::kEnd) return Report({Reason::kEnd, thread});
  if (now_->thread() != thread) {
    // The end of a syscall is a step of its own.
    const bool was_in_syscall = now_->Thread(thread).in_syscall;
    const Halt halt = await_turn();
    if (halt.reason != Reason::kArrived || was_in_syscall) return Report(halt);
  } else if (now_->kind() == Kind::kSignal && !signal_is_reported_) {
    return Report({Reason::kSignal, thread});
  }
  if (const auto halt = HaltFor(StepOnce(&traps), &traps)) return Report(*halt);
  const bool is_alive = std::ranges::count(now_->Threads(), thread) != 0;
  if (traps.only_thread && is_alive && now_->thread() != thread)
    return Report({Reason::kArrived, thread});
  return Report(await_turn());
}

Halt Timeline::ReverseContinue(const Traps& traps) {
  if (unsearched_until_) GoForwards({*unsearched_until_}, nullptr, false);
  return Report(SearchBack(traps, EventNumber{}));
}

Halt Timeline::ReverseStep(ThreadId thread, const Traps& traps) {
  std::optional<EventNumber> unsearched_until;
  if (now_->thread() != thread || now_->is_first_of_event()) {
    const std::optional<EventNumber> own_event = now_->previous_event(thread);
    if (!own_event) return Report({Reason::kStart, thread});
    if (!now_->is_first_of_event() || own_event != now_->previous_event()) {
      if (traps.only_thread) {
        unsearched_until = now_->event();
      } else if (const Halt halt = SearchBack(traps, *own_event); halt.reason != Reason::kStart) {
        return Report(halt);
      }
      GoTo({*own_event, 0, std::nullopt});
    }
  }
  StepBack();
  Halt halt{Reason::kArrived, thread};
  if (!traps.watchpoints.empty()) {
    halt = HaltFor(now_->Step(&traps), &traps).value_or(halt);
    ResumeLast(steps_.value());
  }
  halt = Report(halt);
  unsearched_until_ = unsearched_until;
  return halt;
}

Halt Timeline::GoTo(const Place& place) {
  const Destination destination{EventNumber{Raw(place.event) + 1}, nullptr, place.calls};
  if (now_->event() >= destination.event) {
    while (checkpoints_.size() > 1 && checkpoints_.last().event() >= destination.event)
      checkpoints_.Pop();
    ResumeLast(0);
  }
  Halt halt = GoForwards(destination, nullptr, false);
  if (place.visit.count != 0) GoToVisit(place.visit);
  if (place.thread && std::ranges::count(now_->Threads(), *place.thread) != 0)
    halt.thread = *place.thread;
  halt = Report(halt);
  if (place.last_store.size != 0) {
    Traps traps;
    traps.watchpoints.push_back({place.last_store});
    const Halt store = ReverseContinue(traps);
    if (!store.watchpoint) return GoTo({place.event, place.calls, place.thread});
    halt.thread = store.thread;
  }
  signal_is_reported_ = true;
  return halt;
}

// If the interval has no such visit, it goes to the end of that.
void Timeline::GoToVisit(const Place::Visit& visit) {
  ReplayProcess& process = now_->process();
  const AddressRange site{visit.instruction, arch::kJumpSize};
  Visits visits{{site.start, process.memory().Read(site)}, visit.count};
  if (now_->kind() != Cursor::Kind::kInstruction || visits.site.code.empty() ||
      process.patches().Overlaps(site)) {
    return;
  }
  steps_.reset();
  for (const EventNumber event = now_->event();
       now_->event() == event && visits.count < visit.count;)
    now_->Continue({.visits = &visits});
}

void Timeline::Recover() {
  shows_output_ = false;
  unsearched_until_.reset();
  ResumeLast(0);
}

Halt Timeline::GoForwards(const Destination& destination, const Traps* traps, bool leave) {
  const bool stays = destination.thread == now_->thread();
  if (!stays) steps_.reset();
  return ForwardRunner{listeners_.is_interrupted, &checkpoints_}.RunTo(*now_, destination, traps,
                                                                       leave);
}

std::optional<WatchHit> Timeline::StepOnce(const Traps* traps) {
  constexpr uint64_t kMaxSteps = 100;  // A step back repeats all steps since the last checkpoint.
  const EventNumber event = now_->event();
  const Nanoseconds start = Now();
  const std::optional<WatchHit> hit = now_->Step(traps);
  checkpoints_.AddRunningTime(Now() - start);
  if (steps_) ++*steps_;
  // Other programs may have run for long between two events.
  if (steps_ && (*steps_ > kMaxSteps || now_->event() != event) &&
      SuitsCheckpoint(*now_, kMaxSteps)) {
    checkpoints_.Push(*now_);
    steps_ = 0;
  }
  return hit;
}

Halt Timeline::Report(const Halt& halt) {
  if (now_->kind() == Kind::kInstruction) now_->interval().calls_made();  // Prints their output.
  signal_is_reported_ =
      halt.reason == Reason::kSignal || (!shows_output_ && halt.thread == now_->thread());
  shows_output_ = false;
  unsearched_until_.reset();
  return halt;
}

// Leaves the present cursor spent, and returns the steps from the last checkpoint to where it was.
uint64_t Timeline::CountSteps(uint64_t at_least) {
  uint64_t beyond = 0;
  uint64_t steps = steps_.value_or(0);
  if (!steps_) {
    for (; !SuitsCheckpoint(*now_, static_cast<int>(beyond)); ++beyond) now_->Step(nullptr);
    steps = CheckpointCloseTo(checkpoints_, *now_);
  }
  while (steps < beyond + at_least) {
    const Checkpoint later = checkpoints_.Pop();
    steps += CheckpointCloseTo(checkpoints_, later.Inspect());
  }
  return steps - beyond;
}

void Timeline::ResumeLast(uint64_t steps) {
  now_ = checkpoints_.last().Resume();
  for (uint64_t step = 0; step < steps; ++step) now_->Step(nullptr);
  steps_ = steps;
}

void Timeline::StepBack() { ResumeLast(CountSteps(1) - 1); }

// Ends at the start of a checkpoint interval, with Reason::kStart, if there is no hit after
// `floor`.
Halt Timeline::SearchBack(const Traps& traps, EventNumber floor) {
  std::optional<CheckpointInterval> interval;
  std::optional<Checkpoint> limit;
  WatchFastForward fast_forward;
  interval.emplace(checkpoints_, CountSteps(0));
  while (true) {
    const CheckpointInterval::HitScan scan =
        interval->FindLastHit(traps, floor, fast_forward, listeners_.is_interrupted);
    if (scan.was_interrupted) {
      now_ = limit.value().Resume();
      steps_.reset();
      return {Reason::kInterrupt, now_->thread()};
    }
    if (scan.has_too_many_hits) {
      Halve(limit.value());
      interval.emplace(checkpoints_, CheckpointCloseTo(checkpoints_, limit->Inspect()));
      continue;
    }
    if (scan.hits > 0) {
      steps_.reset();
      Halt halt = interval->GoToHit(now_, traps, scan.hits);
      if (halt.watchpoint) StepBack();
      if (std::ranges::count(now_->Threads(), halt.thread) == 0) halt.thread = now_->thread();
      return halt;
    }
    if (checkpoints_.size() == 1 || checkpoints_.last().event() <= floor) {
      ResumeLast(0);
      return {Reason::kStart, now_->thread()};
    }
    limit = checkpoints_.Pop();
    interval.emplace(checkpoints_, limit->Inspect());
  }
}

// CheckpointCloseTo leaves checkpoints in the last event interval alone, so a checkpoint interval
// of many events gets some first.
void Timeline::Halve(const Checkpoint& limit) {
  const std::unique_ptr<Cursor> cursor = checkpoints_.last().Resume();
  const uint64_t end = Raw(limit.event());
  for (uint64_t left = (end - Raw(cursor->event())) / 2; left > 1; left /= 2) {
    if (Raw(cursor->event()) >= end - left) continue;
    const Nanoseconds start = Now();
    ForwardRunner().RunTo(*cursor, {EventNumber{end - left}}, nullptr, false);
    if (Raw(cursor->event()) >= end) return;
    checkpoints_.AddRunningTime(Now() - start);
    checkpoints_.Push(*cursor);
  }
}

}  // namespace flakerec::debug
