#include "recorder/hunt/shrink.h"

#include "recorder/hunt/scripts.h"
#include "recorder/hunt/shrink_variations.h"

namespace flakerec::hunt {
namespace {

constexpr size_t kReruns = 3;       // A schedule is kept if all but one of these fail.
constexpr size_t kControlRuns = 2;  // With nothing forced, to tell if the schedule matters.

bool Always(const Result& /*any*/) { return true; }

size_t Forced(const Reruns& reruns) { return CountForced(reruns.best().notes.script); }

// Returns each improvement.
std::vector<Result> ShrinkSchedule(Reruns& reruns) {
  std::vector<Result> steps = {reruns.best()};
  for (size_t amount = Forced(reruns); amount > 0 && !reruns.IsOver();) {
    const size_t before = Forced(reruns);
    std::vector<Trial> trials;
    for (const Script& script : SimplerScripts(reruns.best().notes.script, amount))
      trials.push_back(reruns.With(script));
    reruns.Try(
        trials, [&](const Result& result) { return CountForced(result.notes.script) < before; },
        true);
    if (Forced(reruns) < before) steps.push_back(reruns.best());
    amount = Forced(reruns) < before ? std::min(amount, Forced(reruns)) : amount / 2;
  }
  return steps;
}

// To within a tenth, so that the user can tell a bug from a tight deadline.
void ShortenDelays(Reruns& reruns) {
  constexpr size_t kMostDelays = 3;
  constexpr Nanoseconds kShortest = 200 * kMicrosecond;
  Script script = reruns.best().notes.script;
  const size_t forced = Forced(reruns);
  for (size_t index = 0; index < script.delays.size() && script.delays.size() <= kMostDelays;
       ++index) {
    Nanoseconds& length = script.delays[index].length;
    Nanoseconds enough = length;
    for (Nanoseconds too_short = 0;
         enough - too_short > std::max(enough / 10, kShortest) && !reruns.IsOver();) {
      length = too_short == 0 ? enough / 4 : (too_short + enough) / 2;
      const auto is_as_simple = [&](const Result& result) {
        return CountForced(result.notes.script) <= forced;
      };
      (reruns.Try({reruns.With(script)}, is_as_simple, true).failed > 0 ? enough : too_short) =
          length;
    }
    length = enough;
  }
}

// The last steps may have failed by luck.
void Confirm(Reruns& reruns, std::vector<Result> steps, Manifest::Hunt& evidence) {
  reruns.Extend();
  for (Reruns::Tally last; !steps.empty() && last.failed < kReruns - 1 && !reruns.IsOver();
       steps.pop_back()) {
    reruns.set_best(steps.back());
    const auto is_as_simple = [&](const Result& result) {
      return reruns.best().trial.is_impatient || CountForced(result.notes.script) <= Forced(reruns);
    };
    last = reruns.Try(std::vector(kReruns, reruns.Again()), is_as_simple, false);
    evidence.reruns = last.runs;
    evidence.failed_reruns = last.failed;
  }
}

}  // namespace

Shrunk Shrink(Trials& trials, Result failure, const std::function<void(size_t)>& on_progress) {
  Reruns reruns(trials, std::move(failure), on_progress);
  Shrunk shrunk;
  Manifest::Hunt& evidence = shrunk.evidence;
  evidence.shrunk_from = Forced(reruns);
  const Reruns::Tally first = reruns.Try(std::vector(kReruns, reruns.Again()), Always, true);
  if (first.failed == 0) {
    evidence.reruns = first.runs;
    shrunk.result = reruns.best();
    return shrunk;
  }
  // A variation may be needed only for the script to fit, so that goes first if it can.
  const Result reproduced = reruns.best();
  const Reruns::Tally control =
      reruns.Try(std::vector(kControlRuns, reruns.With({})), Always, false);
  evidence.control_runs = control.runs;
  evidence.failed_control_runs = control.failed;
  if (control.failed == control.runs) {
    shrunk.needs = ShrinkVariations(reruns);
    if (shrunk.needs[VariationKind::kOrder]) shrunk.order = ShrinkOrder(reruns);
  } else {
    reruns.set_best(reproduced);
    reruns.set_impatient(true);
    std::vector<Result> steps = ShrinkSchedule(reruns);
    const bool has_finished = !reruns.IsOver();
    const size_t least = Forced(reruns);
    ShortenDelays(reruns);
    if (!reruns.best().notes.script.delays.empty()) steps.push_back(reruns.best());
    reruns.set_impatient(false);
    Confirm(reruns, std::move(steps), evidence);
    evidence.is_minimal = has_finished && Forced(reruns) <= least;
    reruns.Extend();
    if (evidence.failed_reruns >= kReruns - 1) shrunk.needs = ShrinkVariations(reruns);
  }
  shrunk.result = reruns.best().trial.is_impatient ? reproduced : reruns.best();
  return shrunk;
}

}  // namespace flakerec::hunt
