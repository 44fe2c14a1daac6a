#include "recorder/explain/skipped_stores.h"

#include <algorithm>

#include "recorder/history/run_ahead.h"

namespace flakerec::explain {
namespace {

using history::History;
using history::StepIndex;

History RunOnWith(const debug::Cursor& now, Address room, Address address, const Bytes& value) {
  History other;
  debug::Cursor trial(now);
  ReplayProcess& process = trial.process();
  if (!process.memory().TryWrite(address, value)) return other;
  history::HistoryBuilder builder(other);
  history::Tracer tracer(process, room, {}, builder);
  history::RunAhead(tracer, builder, process, trial.thread(), process.tracee().registers(),
                    {.until = Now() + kSecond / 4});
  return other;
}

}  // namespace

std::optional<cause::Clue> TryOtherOrder(const history::Retraced& retraced,
                                         const cause::Slice& slice,
                                         const cause::Ordering::Sighting& sighting, size_t program,
                                         ReplayInspector& inspector) {
  constexpr cause::Distance kFarthest = 4;
  constexpr size_t kMostUses = 64;
  const History& history = retraced.history;
  const history::Step& load = history.steps[sighting.load];
  std::vector<StepIndex> uses;
  for (StepIndex at = history.end_of_replay; --at > sighting.load && uses.size() < kMostUses;) {
    if (slice.DistanceOf(at) <= kFarthest && history.Loads(at) &&
        history.steps[at].thread != load.thread)
      uses.push_back(at);
  }
  // What has been stored since, by any thread, was not missed.
  std::erase_if(uses, [&](StepIndex use) {
    return std::any_of(&load, &history.steps[use], [&](const history::Step& step) {
      return history.Stores(step) && step.range().Overlaps(slice.UsedBy(history, use));
    });
  });
  const auto go_to = [&](StepIndex step) {
    const auto place = history.PlaceOf(step);
    return place && inspector.TryGoTo(program, *place) &&
           inspector.now().kind() == debug::Cursor::Kind::kInstruction &&
           inspector.now().interval().ip() == history.OperationAt(step)->code;
  };
  if (uses.empty() || !go_to(sighting.store)) return std::nullopt;
  const Bytes older = inspector.now().process().memory().Read(load.range());
  if (!go_to(sighting.load)) return std::nullopt;
  const History other = RunOnWith(inspector.now(), retraced.room, load.address, older);
  for (const StepIndex use : uses) {
    const AddressRange data = slice.UsedBy(history, use);
    if (std::ranges::any_of(other.steps, [&](const history::Step& step) {
          return other.Stores(step) && step.range().Overlaps(data);
        }))
      return cause::Clue{cause::Clue::Kind::kSkippedStore,
                         slice.DistanceOf(use) + 1,
                         {sighting.store, sighting.load, use},
                         load.range()};
  }
  return std::nullopt;
}

}  // namespace flakerec::explain
