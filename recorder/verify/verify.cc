#include "recorder/verify/verify.h"

#include <algorithm>

#include "recorder/capture/signal_state.h"
#include "recorder/explain/explain.h"
#include "recorder/explain/variations.h"
#include "recorder/hunt/googletest.h"

namespace flakerec::verify {
namespace {

using enum VariationKind;

// Nothing else is varied, as that would find other failures than the one in question.
void TakeConditions(const Manifest& manifest, const std::string& finding, hunt::Options& options) {
  VariationKinds kinds = {kSchedule, kLayout};
  // A plain capture has met by chance what a hunt would have varied.
  kinds.merge(explain::KindsBehind(finding));
  const Manifest::Schedule schedule = manifest.schedule.value_or(Manifest::Schedule());
  for (const Manifest::Variation& variation : schedule.variations) {
    const std::optional<VariationKind> kind = VariationKindNamed(variation.kind);
    if (!kind || !variation.is_needed.value_or(true)) continue;
    kinds.insert(*kind);
    // The new build may make other calls, so the range of chances does not carry over.
    options.variations.push_back({*kind, static_cast<uint32_t>(variation.seed)});
  }
  constexpr uint64_t kLongestStall = 3600 * (kSecond / kMicrosecond);
  const auto stall =
      static_cast<Nanoseconds>(std::min(schedule.stall_microseconds, kLongestStall)) * kMicrosecond;
  if (stall > 0) {
    kinds.insert(kStalls);
    // A fix that has made a deadline longer is not to be failed by a longer stall.
    constexpr Nanoseconds kMargin = 10 * kMillisecond;
    if (options.run.max_delay_nanoseconds == INT64_MAX)
      options.run.max_delay_nanoseconds = stall + stall / 4 + kMargin;
    options.first_stall = options.run.max_delay_nanoseconds;
  }
  if (!options.run.vary) options.run.vary = kinds;
}

bool HasCase(const hunt::Options& options, const std::string& name) {
  hunt::Trials trials(options.run, 1);
  const bool has_case = std::ranges::count(hunt::ListCases(trials), name) != 0;
  if (trials.interruption()) DieOfSignal(*trials.interruption());
  return has_case;
}

// Unless the new build is known to run the case, any failure may be the old one by another name.
void TakeCase(const Manifest& manifest, hunt::Options& options, Outcome& outcome) {
  if (manifest.failures.empty() || manifest.failures.front().test_case.empty() ||
      !hunt::UsesGoogleTest(options.run.command.front()))
    return;
  const Manifest::Failure& failure = manifest.failures.front();
  (HasCase(options, failure.test_case) ? options.only_case : outcome.lost_case) = failure.test_case;
  if (!options.run.vary.value().contains(kOrder)) return;
  options.splits_cases = false;
  if (failure.shuffle_seed && std::ranges::count(options.variations, kOrder, &Variation::kind) == 0)
    options.variations.push_back({kOrder, static_cast<uint32_t>(*failure.shuffle_seed - 1)});
}

// A few runs with probes everywhere show what code the new build has.
void Survey(const hunt::Options& options, std::vector<Step>& steps) {
  constexpr int kMostSurveys = 4;
  for (int survey = 0;
       survey < kMostSurveys &&
       !std::ranges::all_of(steps, [](const Step& step) { return step.new_position.has_value(); });
       ++survey) {
    hunt::Trials trials(options.run, 1);
    hunt::Trial trial{static_cast<uint64_t>(survey)};
    trial.is_always_kept = trial.plan.lists_sites = true;
    if (options.only_case && options.splits_cases)
      trial.arguments = {hunt::FilterFor({&*options.only_case, 1})};
    const std::optional<hunt::Result> result =
        trials.Run(trial, options.time ? Now() + *options.time : INT64_MAX);
    if (trials.interruption()) DieOfSignal(*trials.interruption());
    if (!result) return;
    if (result->capture) FindSteps(steps, OpenedCapture(*result->capture), result->notes.all_sites);
  }
}

}  // namespace

OldFailure ReadOldFailure(const OpenedCapture& capture) {
  const explain::Explanation explanation = explain::Explain(capture, [](EventNumber /*event*/) {});
  return {capture.manifest(), explanation.findings.empty() ? "" : explanation.findings.front().kind,
          ReadInterleaving(capture, explanation)};
}

Outcome Verify(const OldFailure& failure, hunt::Options options) {
  TakeConditions(failure.manifest, failure.finding, options);
  Outcome outcome{{}, failure.steps, options.run.vary.value()};
  TakeCase(failure.manifest, options, outcome);
  Survey(options, outcome.steps);
  if (std::ranges::none_of(outcome.steps, [](const Step& step) { return step.sites.empty(); })) {
    for (const Step& step : outcome.steps) options.waypoints.push_back({step.role, step.sites});
  }
  outcome.hunt = hunt::Hunt(options);
  return outcome;
}

}  // namespace flakerec::verify
