#include "recorder/hunt/shrink.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace flakerec::hunt {
namespace {

auto KindOfFailure(const Manifest& manifest) {
  const Manifest::Failure first =
      manifest.failures.empty() ? Manifest::Failure() : manifest.failures.front();
  return std::tuple(manifest.outcome, first.test_case, first.file, first.line);
}

bool IsForced(const Script::Turn& turn) { return turn.until || turn.ends_with_slice; }

class Shrinker {
 public:
  Shrinker(Trials& trials, Result failure, const std::function<void(size_t)>& on_progress)
      : trials_(trials), best_(std::move(failure)), on_progress_(on_progress) {}

  Result Run(Manifest::Hunt& evidence) {
    constexpr size_t kReruns = 3;       // A schedule is kept if all but one of these fail.
    constexpr size_t kControlRuns = 2;  // With nothing forced, to tell if the schedule matters.
    evidence.shrunk_from = forced();
    const auto always = [](const Result& /*result*/) { return true; };
    const Tally first = Try(std::vector(kReruns, best_.notes.script), always, true);
    if (first.failed == 0) {
      evidence.reruns = first.runs;
      return std::move(best_);
    }
    const Result reproduced = best_;
    const Tally control = Try(std::vector(kControlRuns, Script()), always, false);
    evidence.control_runs = control.runs;
    evidence.failed_control_runs = control.failed;
    if (control.failed == control.runs) return std::move(best_);

    best_ = reproduced;
    std::vector<Result> steps = {best_};
    for (size_t amount = forced(); amount > 0 && !IsOver();) {
      const size_t before = forced();
      const auto is_simpler = [&](const Result& result) {
        return CountForced(result.notes.script) < before;
      };
      Try(SimplerScripts(best_.notes.script, amount), is_simpler, true);
      if (forced() < before) steps.push_back(best_);
      amount = forced() < before ? std::min(amount, forced()) : amount / 2;
    }
    const bool has_finished = !IsOver();
    const size_t least = forced();
    // The last steps may have failed by luck.
    deadline_ = Now() + kTimeBudget / 2;
    for (Tally last; !steps.empty() && last.failed < kReruns - 1 && !IsOver(); steps.pop_back()) {
      best_ = steps.back();
      const auto is_as_simple = [&](const Result& result) {
        return CountForced(result.notes.script) <= forced();
      };
      last = Try(std::vector(kReruns, best_.notes.script), is_as_simple, false);
      evidence.reruns = last.runs;
      evidence.failed_reruns = last.failed;
    }
    evidence.is_minimal = has_finished && forced() <= least;
    return std::move(best_);
  }

 private:
  // The user is waiting, and already has a failure.
  static constexpr Nanoseconds kTimeBudget = 40 * kSecond;

  struct Tally {
    uint64_t runs = 0;
    uint64_t failed = 0;
  };

  size_t forced() const { return CountForced(best_.notes.script); }
  bool IsOver() const { return trials_.interruption() || Now() >= deadline_; }

  // A run that fails in the same way, and `is_better`, becomes the best.
  Tally Try(const std::vector<Script>& scripts, const std::function<bool(const Result&)>& is_better,
            bool one_is_enough) {
    Tally tally;
    bool has_improved = false;
    for (auto next = scripts.begin(); !IsOver();) {
      for (; next != scripts.end() && trials_.has_room() && !(has_improved && one_is_enough);
           ++next) {
        Trial trial = best_.trial;
        trial.plan.script = *next;
        // Their accesses then get events, and so stacks, from the first.
        trial.plan.shared_sites.insert(best_.notes.shared_sites.begin(),
                                       best_.notes.shared_sites.end());
        trials_.Start(std::move(trial));
      }
      if (trials_.is_idle()) break;
      on_progress_(forced());
      std::optional<Result> result = trials_.Await(Now() + 100 * kMillisecond);
      if (!result) continue;
      ++tally.runs;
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

  Trials& trials_;
  Result best_;
  const std::function<void(size_t)>& on_progress_;
  Nanoseconds deadline_ = Now() + kTimeBudget;
};

}  // namespace

bool FailsAlike(const Manifest& first, const Manifest& second) {
  return KindOfFailure(first) == KindOfFailure(second);
}

size_t CountForced(const Script& script) {
  return script.delays.size() + std::ranges::count_if(script.turns, IsForced);
}

std::vector<Script> SimplerScripts(const Script& script, size_t amount) {
  std::vector<size_t> forced;
  for (size_t index = 0; index < script.turns.size(); ++index) {
    if (IsForced(script.turns[index])) forced.push_back(index);
  }
  std::vector<Script> scripts;
  // The last first, as what follows the harm matters least.
  for (size_t end = forced.size(); end > 0; end -= std::min(end, amount)) {
    // The thread does not stop there, or does not start.
    Script runs_on = script;
    Script waits = script;
    for (size_t count = 1; count <= std::min(end, amount); ++count) {
      Script::Turn& turn = runs_on.turns[forced[end - count]];
      turn = {turn.group, turn.thread};
      waits.turns.erase(waits.turns.begin() + static_cast<ptrdiff_t>(forced[end - count]));
    }
    scripts.insert(scripts.end(), {runs_on, waits});
  }
  for (size_t first = 0; first < script.delays.size(); first += amount) {
    std::vector<Script::Delay>& delays = scripts.emplace_back(script).delays;
    const auto start = delays.begin() + static_cast<ptrdiff_t>(first);
    delays.erase(start, start + static_cast<ptrdiff_t>(std::min(amount, delays.size() - first)));
  }
  return scripts;
}

Result Shrink(Trials& trials, Result failure, Manifest::Hunt& evidence,
              const std::function<void(size_t)>& on_progress) {
  return Shrinker(trials, std::move(failure), on_progress).Run(evidence);
}

}  // namespace flakerec::hunt
