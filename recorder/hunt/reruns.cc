#include "recorder/hunt/reruns.h"

#include <tuple>

#include "recorder/hunt/scripts.h"
#include "recorder/os/folders.h"

namespace flakerec::hunt {
namespace {

// In runs, so that a slow test is shrunk as far as a quick one.
constexpr int64_t kBudget = 300;
constexpr int64_t kExtension = 64;
// The user is waiting, and a hang may take its whole time limit in every run.
constexpr Nanoseconds kLongestWait = 300 * kSecond;

auto KindOfFailure(const Manifest& manifest) {
  const Manifest::Failure first =
      manifest.failures.empty() ? Manifest::Failure() : manifest.failures.front();
  return std::tuple(manifest.outcome, first.test_case, first.file, first.line);
}

}  // namespace

bool FailsAlike(const Manifest& first, const Manifest& second) {
  return KindOfFailure(first) == KindOfFailure(second);
}

Reruns::Reruns(Trials& trials, Result failure, std::function<void(size_t)> on_progress)
    : trials_(trials),
      best_(std::move(failure)),
      on_progress_(std::move(on_progress)),
      runs_left_(kBudget),
      deadline_(Now() + kLongestWait) {}

Trial Reruns::With(const Script& script) const {
  Trial trial = best_.trial;
  trial.plan.script = script;
  trial.put_aside_after.reset();
  trial.is_impatient = is_impatient_ && best_.manifest.outcome.kind == OutcomeKind::kTimeout;
  // No script has their switches.
  trial.plan.counted_sites.clear();
  // Their accesses then get events, and so stacks, from the first.
  trial.plan.shared_sites.insert(best_.notes.shared_sites.begin(), best_.notes.shared_sites.end());
  return trial;
}

bool Reruns::IsOver() const {
  return trials_.interruption() || runs_left_ <= 0 || Now() >= deadline_;
}

void Reruns::Extend() {
  runs_left_ = kExtension;
  deadline_ = Now() + kLongestWait / 4;
}

Reruns::Tally Reruns::Try(const std::vector<Trial>& trials, const Judge& is_better,
                          bool one_is_enough) {
  Tally tally;
  bool has_improved = false;
  for (auto next = trials.begin(); !IsOver();) {
    for (; next != trials.end() && trials_.has_room() && !(has_improved && one_is_enough); ++next)
      trials_.Start(*next);
    if (trials_.is_idle()) break;
    on_progress_(CountForced(best_.notes.script));
    std::optional<Result> result = trials_.Await(Now() + 100 * kMillisecond);
    if (!result) continue;
    ++tally.runs;
    --runs_left_;
    if (!result->capture) continue;
    const bool is_same = FailsAlike(result->manifest, best_.manifest);
    tally.failed += is_same ? 1 : 0;
    if (is_same && is_better(*result) && !std::exchange(has_improved, true)) {
      best_ = std::move(*result);
    } else {
      RemoveTree(result->capture->c_str());
    }
  }
  trials_.Cancel();
  return tally;
}

bool Reruns::Adopt(const Trial& trial, size_t tries) {
  return Try(
             std::vector(tries, trial), [](const Result& /*any*/) { return true; }, true)
             .failed > 0;
}

}  // namespace flakerec::hunt
