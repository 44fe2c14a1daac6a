#include "recorder/hunt/hunt.h"

#include <unistd.h>

#include <algorithm>
#include <utility>

#include "recorder/capture/opened_capture.h"
#include "recorder/capture/progress.h"
#include "recorder/capture/runner.h"
#include "recorder/hunt/knowledge.h"
#include "recorder/hunt/shrink.h"
#include "recorder/hunt/trials.h"
#include "recorder/report/capture_files.h"
#include "recorder/report/markup.h"

namespace flakerec::hunt {
namespace {

bool IsSettled(const Result& result, const Manifest::Hunt& evidence) {
  const std::vector<Script::Turn>& turns = result.notes.script.turns;
  const std::vector<Manifest::Pause>& pauses = result.manifest.schedule.value().pauses;
  const bool is_explained = std::ranges::none_of(turns, &Script::Turn::ends_with_slice) ||
                            std::ranges::any_of(pauses, [](const Manifest::Pause& pause) {
                              return pause.outlasted || !pause.conflicts.empty();
                            });
  return evidence.failed_control_runs > 0 || (evidence.failed_reruns >= 2 && is_explained);
}

class Hunter {
 public:
  explicit Hunter(const Options& options)
      : trials_(options.run, options.jobs),
        seed_(options.run.seed.value_or(Mix(Now(CLOCK_REALTIME), getpid()))),
        knowledge_(seed_) {}

  uint64_t runs() const { return runs_; }
  std::optional<int> interruption() const { return trials_.interruption(); }

  std::optional<Result> FindFailure(uint64_t most_runs, std::optional<Nanoseconds> time) {
    const Nanoseconds start = Now();
    std::optional<Result> failure;
    for (uint64_t started = 0; !failure && !interruption();) {
      // 32 bits, which every JSON reader keeps exactly.
      for (; trials_.has_room() && started < most_runs; ++started)
        trials_.Start({static_cast<uint32_t>(Mix(seed_, ++seeds_used_)), knowledge_.NextPlan()});
      if (trials_.is_idle() || (time && Now() - start >= *time)) break;
      progress_.Show("hunting: " + CountText(runs_, "run") + ", " +
                     CountText(knowledge_.shared_site_count(), "shared site"));
      std::optional<Result> result = trials_.Await(Now() + 100 * kMillisecond);
      if (!result) continue;
      ++runs_;
      knowledge_.Learn(result->notes);
      if (result->capture) failure = std::move(result);
    }
    trials_.Cancel();
    return failure;
  }

  // A failure that the end of a time slice caused can hardly be reproduced or explained. So this
  // looks for a like one that can, within bounds that keep the user's wait short.
  Result Simplify(const Result& first, Manifest::Hunt& evidence) {
    constexpr int kSecondChances = 3;
    constexpr uint64_t kRunsPerChance = 60;
    const Nanoseconds last_chance = Now() + 20 * kSecond;
    const Manifest::Hunt start = evidence;
    Result best = ShrinkOne(first, evidence);
    const bool has_switched = first.notes.script.turns.size() > 1;
    for (int chance = 0; chance < kSecondChances && has_switched && Now() < last_chance &&
                         !IsSettled(best, evidence);
         ++chance) {
      const std::optional<Result> other = FindFailure(kRunsPerChance, 5 * kSecond);
      if (!other) break;
      if (!FailsAlike(other->manifest, first.manifest)) continue;
      Manifest::Hunt shown = start;
      Result shrunk = ShrinkOne(*other, shown);
      if (!IsSettled(shrunk, shown)) continue;
      best = std::move(shrunk);
      evidence = shown;
    }
    return best;
  }

 private:
  Result ShrinkOne(const Result& failure, Manifest::Hunt& evidence) {
    return Shrink(trials_, failure, evidence, [&](size_t forced) {
      progress_.Show("shrinking: " + std::to_string(forced) + " forced switches and delays");
    });
  }

  Trials trials_;
  uint64_t seed_;
  Knowledge knowledge_;
  Progress progress_;
  uint64_t seeds_used_ = 0;
  uint64_t runs_ = 0;
};

std::string Keep(const RunOptions& options, const Result& failure, const Manifest::Hunt& evidence) {
  const OpenedCapture capture(failure.capture.value());
  CreateFolders(OutputFolder(options));
  std::string folder = PathIn(OutputFolder(options), capture.name());
  CopyCapture(capture, folder, [](uint64_t /*bytes*/) {});
  AmendManifest(PathIn(folder, kManifestName), [&](Manifest& manifest) {
    manifest.replay_command = ReplayCommandFor(options, folder).portable;
    manifest.test.passed_runs += evidence.runs - evidence.failed_runs;
    if (manifest.schedule) manifest.schedule->hunt = evidence;
  });
  return folder;
}

}  // namespace

Outcome Hunt(const Options& options) {
  Hunter hunter(options);
  const Nanoseconds start = Now();
  std::optional<Result> failure =
      hunter.FindFailure(options.runs.value_or(UINT64_MAX), options.time);
  Outcome outcome{hunter.runs(), failure ? 1U : 0U, Now() - start, std::nullopt, {}, std::nullopt};
  if (failure) {
    Manifest::Hunt evidence{outcome.runs, outcome.failed_runs};
    if (options.shrinks) failure = hunter.Simplify(*failure, evidence);
    outcome.capture = Keep(options.run, *failure, evidence);
    outcome.manifest = OpenedCapture(*outcome.capture).manifest();
  }
  outcome.interruption = hunter.interruption();
  return outcome;
}

}  // namespace flakerec::hunt
