#include "recorder/debug/state_points.h"

#include <array>
#include <memory>

#include "recorder/point/take_point.h"
#include "recorder/replay/replayer.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec::debug {
namespace {

// A digest is a change to the one before, so those of the recorded states must be made anew too.
bool NeedsNewState(const EventRunner& runner) {
  const auto* state = runner.point<point::State>();
  return runner.point<point::Branches>() != nullptr ||
         (state != nullptr && state->basis == point::State::Basis::kAllMemory);
}

}  // namespace

StatePoints::StatePoints(TraceReader trace, const Program& program) {
  if (!program.follows_branch_point) return;
  ReplayContext context(trace, [](Stream, std::span<const uint8_t>) {});
  Replayer replayer(context);
  std::map<std::weak_ptr<ReplayProcess>, PageHashes, std::owner_less<>> hashes;
  while (trace.event_number() < program.last_event) {
    const std::optional<Event> event = trace.Next();
    if (!event) return;
    if (HasPlace(event->body)) {
      EventRunner runner = replayer.BeginEvent(*event);
      runner.Complete();
      const std::shared_ptr<ReplayProcess>& process = replayer.Find(event->thread).process;
      if (NeedsNewState(runner)) {
        states_[trace.event_number()] = CaptureState(process->tracee(), process->memory(),
                                                     hashes[process], std::array{kBufferRange});
      }
    }
    replayer.FinishEvent(*event);
  }
}

void StatePoints::Rewrite(EventNumber number, Event& event) const {
  if (states_.empty()) return;
  event.memory.reset();
  if (const auto found = states_.find(number); found != states_.end())
    event.body = event::Interruption{found->second};
}

}  // namespace flakerec::debug
