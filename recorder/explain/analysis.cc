#include "recorder/explain/analysis.h"

#include <algorithm>

#include "recorder/cause/conflicts.h"
#include "recorder/cause/decisions.h"
#include "recorder/cause/heap_misuse.h"
#include "recorder/cause/leftovers.h"
#include "recorder/cause/lost_wake_ups.h"
#include "recorder/cause/outside_inputs.h"
#include "recorder/cause/unfinished_threads.h"
#include "recorder/explain/pauses.h"
#include "recorder/explain/program_facts.h"
#include "recorder/explain/skipped_stores.h"
#include "recorder/history/retrace.h"

namespace flakerec::explain {
namespace {

using cause::Clue;
using history::History;
using history::StepIndex;

class Analyser {
 public:
  Analyser(ExplainContext& context, const Failure& failure, const history::Retraced& retraced,
           std::vector<cause::Seed> seeds)
      : context_(context),
        failure_(failure),
        retraced_(retraced),
        history_(retraced.history),
        seeds_(std::move(seeds)),
        facts_(context.inspector),
        flow_(facts_),
        slice_(cause::MakeSlice(history_, seeds_, facts_, flow_)),
        index_(history_, slice_),
        ordering_(history_, facts_, flow_) {}

  std::vector<Clue> FindClues() {
    const bool has_crashed =
        context_.inspector.trace_index().programs[failure_.program].fatal_signal.has_value();
    AddCluesOfMemory();
    Add(cause::FindHeapMisuse(history_, slice_, has_crashed, facts_));
    Add(cause::FindConflicts(history_, slice_, index_, ordering_, facts_));
    const auto [first_case, own_case] = FindCaseStarts();
    const StepIndex end = seeds_.front().step;
    Add(cause::FindOutsideInputs(history_, slice_, facts_,
                                 cause::FindDecidingInputs(history_, own_case, end, facts_)));
    AddLostWakeUps();
    if (first_case < own_case)
      Add(cause::FindLeftovers(history_, slice_, index_, {first_case, own_case}, {own_case, end},
                               facts_));
    const std::vector<StepIndex> unfinished = cause::FindUnfinishedThreads(history_, end);
    has_unfinished_threads_ = !unfinished.empty();
    if (const auto clue = cause::FindSleepForThread(history_, unfinished, own_case, end, facts_))
      Add({*clue});
    AddSkippedStore();
    CreditForcedSwitches();
    std::ranges::stable_sort(clues_, {}, [](const Clue& clue) {
      return std::pair(clue.doubt, -int64_t{clue.steps.back()});
    });
    return clues_;
  }

  // For an exit code, where the user's code has last had it.
  StepIndex FindFailingStep() {
    const cause::Seed& seed = seeds_.front();
    for (StepIndex at = seed.step; seed.kind == cause::Seed::Kind::kArgument && at-- > 0;) {
      const arch::Operation* operation =
          slice_.distances[at] == 0 ? history_.OperationAt(at) : nullptr;
      if (operation != nullptr && !operation->preserves &&
          facts_.Of(operation->code).owner == cause::CodeFacts::Owner::kUser)
        return at;
    }
    return seed.step;
  }

  bool IsExhaustive() const {
    constexpr cause::Distance kNear = 8;
    return slice_.lost_at > kNear && !failure_.is_hang && open_sightings_ == 0 &&
           !has_unfinished_threads_;
  }

 private:
  void Add(const std::vector<Clue>& clues) {
    clues_.insert(clues_.end(), clues.begin(), clues.end());
  }

  void AddCluesOfMemory() {
    constexpr int kFarthest = 8;
    constexpr int kDoubtOfAddress = 5;  // A hash table's result seldom depends on the hashes.
    for (Clue clue : slice_.clues) {
      const StepIndex step = clue.steps.front();
      // A bit-field is set by loading its neighbours as well.
      const auto next = history_.steps.begin() + step;
      const bool is_update = std::any_of(
          next, next + std::min<size_t>(4, history_.steps.size() - step),
          [&](const history::Step& later) {
            return history_.Stores(later) && later.address == next->address && later.size == 1;
          });
      if (clue.doubt > kFarthest || (clue.kind == Clue::Kind::kUnwritten && is_update) ||
          !facts_.AnyFrame(history_, step, &cause::CodeFacts::Facts::is_within_users)) {
        continue;
      }
      clue.doubt += clue.kind == Clue::Kind::kAddress ? kDoubtOfAddress : 1;
      clues_.push_back(clue);
    }
  }

  void AddLostWakeUps() {
    std::vector<std::pair<StepIndex, int>> waits;
    for (const cause::Seed& seed : seeds_) {
      if (failure_.is_hang && seed.distance == 0) waits.emplace_back(seed.step, 0);
    }
    for (const Clue& clue : clues_) {
      if (clue.kind == Clue::Kind::kTimeout) waits.emplace_back(clue.steps.back(), clue.doubt);
    }
    for (const auto& [step, doubt] : waits) {
      const bool is_for_ever = history_.steps[step].kind == history::Step::Kind::kSyscall;
      if (auto clue = cause::FindLostWakeUp(history_, ordering_, history_.steps[step].thread,
                                            is_for_ever ? history_.end_of_replay - 1 : step)) {
        clue->doubt += doubt;
        clues_.push_back(*clue);
      }
    }
  }

  // Of the program's first case, and of the one that has failed.
  std::pair<StepIndex, StepIndex> FindCaseStarts() const {
    const auto order = [](const debug::Place& place) {
      return std::pair(place.event, place.calls);
    };
    std::vector<debug::Place> starts;
    for (const debug::Case& run : context_.inspector.trace_index().cases) {
      if (run.program == failure_.program && run.is_at_start &&
          order(run.place) <= order(failure_.place))
        starts.push_back(run.place);
    }
    if (starts.empty()) return {0, 0};
    return {history_.StepAt(starts.front()).value_or(0),
            history_.StepAt(starts.back()).value_or(0)};
  }

  // Each experiment takes two moves of the replay, so they are for when nothing better is known.
  void AddSkippedStore() {
    constexpr int kGoodEnough = 2;
    constexpr size_t kMostExperiments = 6;
    if (std::ranges::any_of(clues_, [](const Clue& clue) { return clue.doubt <= kGoodEnough; }))
      return;
    const auto sightings = cause::FindOpenSightings(history_, ordering_, facts_, kMostExperiments);
    open_sightings_ = sightings.size();
    for (const cause::Ordering::Sighting& sighting : sightings) {
      auto clue = TryOtherOrder(retraced_, slice_, sighting, failure_.program, context_.inspector);
      if (!clue) continue;
      context_.inspector.GoTo(failure_.program, failure_.place);
      clue->is_race = !ordering_.Precedes(sighting.store, sighting.load,
                                          cause::Ordering::Bond::kSynchronised) &&
                      !ordering_.IsAtomic(sighting.load);
      clues_.push_back(*clue);
      return;
    }
    context_.inspector.GoTo(failure_.program, failure_.place);
  }

  // A hunt has left only switches that the failure needs.
  void CreditForcedSwitches() {
    constexpr int kCredit = 2;
    if (!NeedsItsPauses(context_.capture.manifest())) return;
    const auto& schedule = context_.capture.manifest().schedule;
    for (Clue& clue : clues_) {
      const bool is_forced =
          std::ranges::any_of(schedule->pauses, [&](const Manifest::Pause& pause) {
            return std::ranges::any_of(pause.conflicts, [&](const Manifest::Conflict& conflict) {
              return clue.data.Overlaps({Address(conflict.address), conflict.size});
            });
          });
      clue.is_proven = is_forced;
      if (is_forced) clue.doubt -= kCredit;
    }
  }

  ExplainContext& context_;
  const Failure& failure_;
  const history::Retraced& retraced_;
  const History& history_;
  std::vector<cause::Seed> seeds_;
  ProgramFacts facts_;
  cause::ControlFlow flow_;
  cause::Slice slice_;
  cause::AccessIndex index_;
  cause::Ordering ordering_;
  std::vector<Clue> clues_;
  size_t open_sightings_ = 0;
  bool has_unfinished_threads_ = false;
};

}  // namespace

Analysis Analyse(ExplainContext& context, const Failure& failure) {
  ReplayInspector& inspector = context.inspector;
  inspector.Close();
  history::Retraced retraced = history::Retrace(
      {context.capture.trace_folder(), inspector.trace_index().programs[failure.program],
       failure.place, !failure.is_hang, context.on_event});
  inspector.GoTo(failure.program, failure.place);
  Analysis analysis{failure.program, failure.place, {}, {}, {}, false};
  if (std::vector<cause::Seed> seeds = FindSeeds(retraced.history, failure, inspector);
      !seeds.empty()) {
    Analyser analyser(context, failure, retraced, std::move(seeds));
    analysis.clues = analyser.FindClues();
    analysis.failure = analyser.FindFailingStep();
    analysis.is_exhaustive = analyser.IsExhaustive();
  }
  analysis.history = std::move(retraced.history);
  return analysis;
}

}  // namespace flakerec::explain
