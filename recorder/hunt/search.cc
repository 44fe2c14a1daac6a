#include "recorder/hunt/search.h"

#include <unistd.h>

#include <cmath>

#include "recorder/hunt/googletest.h"

namespace flakerec::hunt {
namespace {

using enum VariationKind;

// A case with one thread has only its inputs to vary.
constexpr double kShareOfLoneCase = 0.1;
// Of the time, for the order of cases and for what one leaves behind.
constexpr double kShareOfWhole = 0.25;

}  // namespace

Search::Search(const Options& options, bool has_order, const std::vector<std::string>& cases)
    : options_(options),
      seed_(options.run.seed.value_or(Mix(Now(CLOCK_REALTIME), getpid()))),
      kinds_(options.run.vary.value_or(AllVariationKinds())),
      shares_(1 + cases.size()) {
  if (!has_order && !(options.run.vary && options.run.names_kinds)) kinds_.erase(kOrder);
  for (size_t index = 0; index <= cases.size(); ++index) {
    targets_.push_back(
        {{}, Knowledge(Mix(seed_, ~index), kinds_.contains(kSchedule), options.waypoints)});
    if (index > 0) targets_.back().only_case = cases[index - 1];
    shares_.SetShare(index, 1);
  }
}

// A failure that needs no long stall is the more likely to be a bug, so those are looked for first.
Nanoseconds Search::NextStall(const Target& target) const {
  constexpr double kFirst = 2 * kMillisecond;
  constexpr double kRunsPerDoubling = 8;
  constexpr double kTimeToLongest = 10 * kSecond;  // For a test whose runs are few.
  const Nanoseconds allowed = options_.run.max_delay_nanoseconds;
  const auto most = static_cast<double>(allowed == INT64_MAX ? kLongestTimeoutToOutlast : allowed);
  const double by_runs = kFirst * std::exp2(static_cast<double>(target.started) / kRunsPerDoubling);
  const double by_time = most * static_cast<double>(Now() - started_at_) / kTimeToLongest;
  return static_cast<Nanoseconds>(
      std::min(most, std::max({by_runs, by_time, static_cast<double>(options_.first_stall)})));
}

std::vector<Variation> Search::ChooseVariations(uint64_t seed, size_t index, uint64_t count) const {
  std::vector<Variation> variations = DrawVariations(kinds_, seed);
  // The rest search around them.
  if (count % 4 != 3) {
    for (const Variation& forced : options_.variations) SetVariation(variations, forced);
  }
  if (index != 0)
    std::erase_if(variations, [](const Variation& variation) { return variation.kind == kOrder; });
  return variations;
}

// The runs of a batch share a set-up, but also one layout and the like. So batches are short until
// a target has had many of those.
void Search::BeginBatch(size_t index, uint64_t seed) {
  constexpr uint64_t kLongest = 16;       // The set-up is then a sixth of a small test's cost.
  constexpr uint64_t kLongestOfLone = 4;  // With one thread, there is little else to vary.
  Target& target = targets_[index];
  const bool is_for_order = index == 0 && targets_.size() > 1;
  const uint64_t longest = is_for_order                     ? 1
                           : target.knowledge.has_threads() ? kLongest
                                                            : kLongestOfLone;
  const uint64_t size = std::clamp<uint64_t>(target.verdicts / 3, 1, longest);
  batch_ = {index, size > 1 ? std::optional(seed) : std::nullopt,
            StartConditionsAmong(ChooseVariations(seed, index, target.batches++)), size};
}

// A few long cases must not keep a hunt from the quick ones. Each try gets four times as long.
std::optional<Nanoseconds> Search::PatienceFor(size_t index) const {
  constexpr Nanoseconds kAtFirst = 3 * kSecond;
  constexpr int kMostTimes = 3;  // The next try gets the limit of a hang.
  const Target& target = targets_[index];
  // If the first few are all long, so may the others be.
  const bool may_have_quick_case =
      std::ranges::any_of(targets_, [](const Target& other) { return other.verdicts > 0; }) ||
      std::ranges::count_if(targets_, &Target::times_put_aside) < kMostTimes;
  if (target.verdicts > 0 || targets_.size() <= (index == 0 ? 1 : 2) || !may_have_quick_case ||
      target.times_put_aside >= kMostTimes)
    return std::nullopt;
  return kAtFirst << 2 * target.times_put_aside;
}

Trial Search::NextTrial(bool has_virtual_time, Purpose purpose) {
  // 32 bits, which every JSON reader keeps exactly.
  const auto seed = static_cast<uint32_t>(Mix(seed_, ++seeds_used_));
  if (purpose == Purpose::kLastRun && targets_[0].times_put_aside > 0 && fewest_runs() == 0) {
    shares_.Start(0);
    BeginBatch(0, seed);
  } else if (batch_.runs_left == 0) {
    BeginBatch(shares_.Start(), seed);
  } else {
    shares_.Start(batch_.target);
  }
  --batch_.runs_left;
  const size_t index = batch_.target;
  Target& target = targets_[index];
  std::vector<Variation> variations = ChooseVariations(seed, index, target.started);
  std::erase_if(variations, IsStartCondition);
  variations.insert(variations.end(), batch_.conditions.begin(), batch_.conditions.end());
  std::erase_if(variations, [&](const Variation& variation) {
    return (variation.kind == kDate && !has_virtual_time) || !kinds_.contains(variation.kind);
  });
  Trial trial = target.knowledge.NextTrial(seed, std::move(variations));
  if (StartConditionsAmong(trial.plan.variations) == batch_.conditions) trial.batch = batch_.number;
  if (purpose == Purpose::kScript) {
    constexpr int kTimesAllowance = 8;
    trial.plan.counted_sites.clear();
    if (trial.plan.allowance) *trial.plan.allowance *= kTimesAllowance;
  }
  trial.target = index;
  if (target.only_case) trial.arguments = {FilterFor({&*target.only_case, 1})};
  if (purpose != Purpose::kLastRun) trial.put_aside_after = PatienceFor(index);
  trial.plan.longest_stall = NextStall(target);
  longest_stall_ = std::max(longest_stall_, trial.plan.longest_stall);
  ++target.started;
  return trial;
}

void Search::Learn(const Result& result) {
  const size_t index = result.trial.target;
  Target& target = targets_.at(index);
  target.knowledge.Learn(result);
  target.verdicts += result.is_void ? 0 : 1;
  target.times_put_aside += result.is_put_aside ? 1 : 0;
  shares_.End(index, result.real_time);
  for (const VariationKind kind : result.notes.unfit_kinds) StopVarying(kind);
  double total = 0;
  for (size_t each = 1; each < targets_.size(); ++each) {
    const double share = targets_[each].knowledge.has_threads() ? 1 : kShareOfLoneCase;
    shares_.SetShare(each, share);
    total += share;
  }
  if (total > 0) shares_.SetShare(0, total * kShareOfWhole / (1 - kShareOfWhole));
}

size_t Search::shared_site_count() const {
  size_t most = 0;
  for (const Target& target : targets_) most = std::max(most, target.knowledge.shared_site_count());
  return most;
}

uint64_t Search::fewest_runs() const {
  uint64_t fewest = targets_.size() > 1 ? UINT64_MAX : 0;
  for (size_t index = 1; index < targets_.size(); ++index)
    fewest = std::min(fewest, targets_[index].verdicts);
  return fewest + targets_[0].verdicts;
}

std::vector<std::string> Search::CasesNotRun() const {
  std::vector<std::string> names;
  for (const Target& target : targets_) {
    if (target.only_case && target.verdicts + targets_[0].verdicts == 0)
      names.push_back(*target.only_case);
  }
  return names;
}

}  // namespace flakerec::hunt
