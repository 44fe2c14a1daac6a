#include "recorder/hunt/hunt.h"

#include <algorithm>

#include "recorder/capture/opened_capture.h"
#include "recorder/capture/progress.h"
#include "recorder/capture/runner.h"
#include "recorder/hunt/googletest.h"
#include "recorder/hunt/search.h"
#include "recorder/hunt/shrink.h"
#include "recorder/os/folders.h"
#include "recorder/report/capture_files.h"
#include "recorder/report/markup.h"

namespace flakerec::hunt {
namespace {

bool HasWitness(const Manifest::Schedule& schedule) {
  return std::ranges::any_of(schedule.pauses, [](const Manifest::Pause& pause) {
    return pause.outlasted || !pause.conflicts.empty();
  });
}

bool IsSettled(const Shrunk& shrunk) {
  const Result& result = shrunk.result;
  const Manifest::Hunt& evidence = shrunk.evidence;
  if (!result.manifest.schedule) return false;
  const std::vector<Script::Turn>& turns = result.notes.script.turns;
  const bool is_explained = std::ranges::none_of(turns, &Script::Turn::ends_with_slice) ||
                            HasWitness(*result.manifest.schedule);
  return evidence.failed_control_runs > 0 || (evidence.failed_reruns >= 2 && is_explained);
}

// Only its switches matter, and it does not show between which accesses: a run with few probes may
// have had none in the other thread.
bool LacksWitness(const Shrunk& shrunk) {
  const auto& schedule = shrunk.result.manifest.schedule;
  return schedule && schedule->delays == 0 && shrunk.evidence.failed_control_runs == 0 &&
         std::ranges::none_of(shrunk.needs, [](const auto& need) { return need.second; }) &&
         (!shrunk.evidence.is_minimal || !HasWitness(*schedule));
}

class Hunter {
 public:
  Hunter(const Options& options, Outcome& outcome)
      : options_(options),
        outcome_(outcome),
        trials_(options.run, options.jobs),
        uses_googletest_(UsesGoogleTest(options.run.command.front())),
        search_(MakeSearch()) {}

  std::optional<int> interruption() const { return trials_.interruption(); }

  std::optional<Result> FindFailure(uint64_t most_runs, std::optional<Nanoseconds> time,
                                    Outcome& outcome,
                                    Search::Purpose purpose = Search::Purpose::kAny) {
    const Nanoseconds start = Now();
    std::optional<Result> failure;
    for (uint64_t started = 0; !failure && !interruption();) {
      for (; trials_.has_room() && started < most_runs; ++started) {
        const bool is_last = purpose == Search::Purpose::kAny && started + 1 == most_runs;
        trials_.Start(search_.NextTrial(trials_.has_virtual_time(),
                                        is_last ? Search::Purpose::kLastRun : purpose));
      }
      if (trials_.is_idle() || (time && Now() - start >= *time)) break;
      progress_.Show("hunting: " + CountText(outcome.runs, "run") + ", " +
                     CountText(search_.shared_site_count(), "shared site"));
      std::optional<Result> result = trials_.Await(Now() + 100 * kMillisecond);
      if (!result) continue;
      search_.Learn(*result);
      outcome.has_put_aside |= result->is_put_aside;
      if (result->is_void) {
        --started;
      } else if (Count(*result, outcome)) {
        failure = std::move(result);
      } else if (result->capture) {
        RemoveTree(result->capture->c_str());
      }
    }
    trials_.Cancel();
    outcome.time = Now() - start;
    outcome.fewest_runs = search_.fewest_runs();
    outcome.cases_not_run = search_.CasesNotRun();
    outcome.longest_stall = search_.longest_stall();
    return failure;
  }

  // A failure that a counted probe or the end of a time slice caused can hardly be reproduced or
  // explained. So this looks for a like one that can, within bounds that keep the user's wait
  // short.
  Shrunk Simplify(const Result& first) {
    constexpr int kSecondChances = 3;
    const Nanoseconds last_chance = Now() + 20 * kSecond;
    Shrunk best = ShrinkOne(first);
    const bool has_switched =
        first.notes.script.turns.size() > 1 || first.notes.summary.threads > 0;
    for (int chance = 0; chance < kSecondChances && has_switched && Now() < last_chance &&
                         (!IsSettled(best) || LacksWitness(best));
         ++chance) {
      if (!TakeSecondChance(first, best)) break;
    }
    // A hidden store can bring about an ordinary race too, which no fence would mend.
    if (const auto stores = best.needs.find(VariationKind::kStores);
        stores != best.needs.end() && stores->second) {
      search_.StopVarying(VariationKind::kStores);
      TakeSecondChance(first, best);
    }
    return best;
  }

  // The recorder runs one thread at a time, so it may hide a failure whatever it varies.
  void RunUnrecorded() {
    constexpr uint64_t kMostRuns = 20;
    const Nanoseconds deadline = Now() + std::max(outcome_.time / 10, kSecond);
    Trial trial{.is_recorded = false};
    if (options_.only_case && options_.splits_cases)
      trial.arguments = {FilterFor({&*options_.only_case, 1})};
    progress_.Show("running it unrecorded");
    while (outcome_.unrecorded_runs < std::min(kMostRuns, outcome_.runs)) {
      const std::optional<Result> result = trials_.Run(trial, deadline);
      if (!result) break;
      ++outcome_.unrecorded_runs;
      if (result->wait_status == 0) continue;
      ++outcome_.failed_unrecorded_runs;
      outcome_.output = result->output;
    }
  }

 private:
  // Returns whether any run has failed.
  bool TakeSecondChance(const Result& first, Shrunk& best) {
    constexpr uint64_t kRunsPerChance = 200;
    Outcome uncounted;
    const std::optional<Result> other =
        FindFailure(kRunsPerChance, 5 * kSecond, uncounted, Search::Purpose::kScript);
    if (other && FailsAlike(other->manifest, first.manifest)) {
      Shrunk shrunk = ShrinkOne(*other);
      if (IsSettled(shrunk)) best = std::move(shrunk);
    }
    return other.has_value();
  }

  Search MakeSearch() {
    std::vector<std::string> cases;
    if (uses_googletest_ && options_.splits_cases) {
      cases = options_.only_case ? std::vector{*options_.only_case} : ListCases(trials_);
      if (!options_.only_case && cases.size() == 1) return {options_, false, {}};
    }
    outcome_.cases = cases.size();
    return {options_, uses_googletest_, cases};
  }

  // Returns whether it is a failure that counts.
  bool Count(const Result& result, Outcome& outcome) const {
    ++outcome.runs;
    const RunSummary& summary = result.notes.summary;
    const size_t waypoints = result.trial.plan.waypoints.size();
    outcome.runs_at_waypoints +=
        waypoints != 0 && summary.waypoints_visited == (uint64_t{1} << waypoints) - 1 ? 1 : 0;
    outcome.runs_along_waypoints += summary.has_followed_waypoints ? 1 : 0;
    if (!result.capture) return false;
    const std::vector<Manifest::Failure>& failures = result.manifest.failures;
    const bool is_other =
        options_.only_case && !failures.empty() &&
        std::ranges::all_of(failures, [&](const Manifest::Failure& failure) {
          return !failure.test_case.empty() && failure.test_case != *options_.only_case;
        });
    ++(is_other ? outcome.other_failures : outcome.failed_runs);
    return !is_other;
  }

  Shrunk ShrinkOne(const Result& failure) {
    return Shrink(trials_, failure, [&](size_t forced) {
      progress_.Show("shrinking: " + std::to_string(forced) + " forced switches and delays");
    });
  }

  const Options& options_;
  Outcome& outcome_;
  Trials trials_;
  bool uses_googletest_;
  Search search_;
  Progress progress_;
};

std::string Keep(const RunOptions& options, const Shrunk& failure, const Outcome& outcome) {
  const OpenedCapture capture(failure.result.capture.value());
  CreateFolders(OutputFolder(options));
  std::string folder = PathIn(OutputFolder(options), capture.name());
  CopyCapture(capture, folder, [](uint64_t /*bytes*/) {});
  AmendManifest(PathIn(folder, kManifestName), [&](Manifest& manifest) {
    manifest.replay_command = ReplayCommandFor(options, folder).portable;
    manifest.test.passed_runs += outcome.runs - outcome.failed_runs;
    manifest.schedule = manifest.schedule.value_or(Manifest::Schedule());
    Manifest::Schedule& schedule = *manifest.schedule;
    if (schedule.strategy.empty()) schedule.strategy = "plain";
    Manifest::Hunt& hunt = schedule.hunt.emplace(failure.evidence);
    hunt.runs = outcome.runs;
    hunt.failed_runs = outcome.failed_runs;
    for (Manifest::Variation& variation : schedule.variations) {
      const VariationKind kind = VariationKindNamed(variation.kind).value();
      if (const auto found = failure.needs.find(kind); found != failure.needs.end())
        variation.is_needed = found->second;
      if (kind == VariationKind::kOrder && !failure.order.empty())
        variation.text = failure.order + ": " + variation.text;
    }
  });
  return folder;
}

}  // namespace

Outcome Hunt(const Options& options) {
  Outcome outcome;
  Hunter hunter(options, outcome);
  if (const auto failure =
          hunter.FindFailure(options.runs.value_or(UINT64_MAX), options.time, outcome)) {
    const Shrunk kept = options.shrinks ? hunter.Simplify(*failure) : Shrunk{*failure};
    outcome.capture = Keep(options.run, kept, outcome);
    outcome.manifest = OpenedCapture(*outcome.capture).manifest();
    outcome.output = kept.result.output;
  } else {
    hunter.RunUnrecorded();
  }
  outcome.interruption = hunter.interruption();
  return outcome;
}

}  // namespace flakerec::hunt
