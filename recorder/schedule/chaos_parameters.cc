#include "recorder/schedule/chaos_parameters.h"

#include <algorithm>
#include <array>

#include "recorder/schedule/random.h"

namespace flakerec {

namespace {

ChaosParameters::Stall DrawStall(uint64_t seed, const ChaosPlan& plan) {
  constexpr int64_t kGuessedSteps = 20;
  Random random(seed);
  // A stall shows only to a thread that looks at the time, or to one that waits with a timeout.
  const bool follows_clock_read = random.Chance(0.5);
  const uint64_t known = follows_clock_read ? plan.clock_reads : plan.steps;
  const int64_t count = known != 0           ? static_cast<int64_t>(known)
                        : follows_clock_read ? 2
                                             : kGuessedSteps;
  return {follows_clock_read,
          random.Chance(0.5) ? 1 + random.Below(count) : random.Between(1, count),
          std::min(plan.longest_stall, plan.longest_delay) / random.OneOf({1, 1, 2, 8})};
}

}  // namespace

ChaosParameters::ChaosParameters(uint64_t seed, const ChaosPlan& plan) {
  using enum Strategy;
  using enum Sharing;
  constexpr Nanoseconds kShortDelay = 300 * kMillisecond;
  // Every field is drawn in every case, so that a script meets the same sites as the run it is of.
  // The lists mix small and large values, so that over a hunt each kind of bug meets one that
  // suits.
  Random random(Mix(seed, 1));
  visits_per_site = random.OneOf({12, 32, 32, 128});
  const bool knows_sites = plan.places > 0;
  strategy =
      knows_sites
          ? random.OneOf({kHolding, kHolding, kPartialOrder, kPartialOrder, kPriorities, kNovelty,
                          kNovelty, kNovelty, kNovelty, kNovelty})
          : random.OneOf({kHolding, kHolding, kHolding, kPartialOrder, kPartialOrder, kPriorities});
  const auto guessed_places = static_cast<double>(random.Between(4, 64));
  least_sharing = knows_sites ? random.OneOf({kSeen, kSeen, kSeen, kSeen, kLikely, kPossible})
                              : random.OneOf({kLikely, kLikely, kPossible});
  places = knows_sites ? plan.places * (least_sharing == kSeen ? 1 : 2) : guessed_places;
  choices = random.OneOf({1.0, 2.0, 3.0});
  short_slices = random.Chance(knows_sites ? 0.1 : 0.2) ? 32 : 0;
  gathers = random.Chance(0.7);
  patience = random.OneOf({4, 60, 400, 400}) * kMillisecond;
  delay_budget = random.OneOf(
      {Nanoseconds{0}, kShortDelay, kLongestTimeoutToOutlast, plan.longest_sleep_to_outlast()});

  if (random.Chance(0.35) && plan.longest_sleep > 0) {
    strategy = kHolding;
    delay_budget =
        plan.longest_sleep > kShortDelay * 3 / 4 ? plan.longest_sleep_to_outlast() : kShortDelay;
  }
  ignores_yields = random.Chance(0.2);
  // With no probes, syscalls and slices are all that there is.
  if (const bool has_slices = random.Chance(0.5); !plan.has_probes()) {
    least_sharing = kPossible;
    short_slices = has_slices ? 32 : 0;
  }
  // A hold could not begin in the middle of a run.
  if (const Strategy tail = random.OneOf({kNovelty, kNovelty, kPartialOrder}); plan.prefix) {
    strategy = tail;
    gathers = true;
    short_slices = 0;
  }
  if (plan.focus) {
    strategy = kHolding;
    choices = choices > 2 && !plan.is_first_try ? 1 : 0;

    short_slices = 0;
  }
  if (plan.is_first_try) patience = 400 * kMillisecond;
  if (strategy == kNovelty || plan.is_first_try) gathers = true;
  if (!plan.waypoints.empty() || !plan.varies_schedule) {
    strategy = plan.waypoints.empty() ? kFair : kForcing;
    visits_per_site = 128;
    short_slices = 0;
  }
  if (plan.script) {
    strategy = kScript;
    if (std::ranges::none_of(plan.script->turns, &Script::Turn::ends_with_slice)) short_slices = 0;
  }
  for (const Variation& variation : plan.variations) {
    if (variation.kind == VariationKind::kStalls && !plan.script)
      stall = DrawStall(variation.seed, plan);
  }
  // One delay on top of another could outlast any timeout.
  delay_budget = strategy == kHolding && !stall ? std::min(delay_budget, plan.longest_delay) : 0;
  // A thread that has computed for longer than a whole pass can take is only waiting. With no
  // probes, nothing else would show that.
  constexpr Nanoseconds kLeastPatience = 4 * kMillisecond;
  if (plan.quickest_pass || !plan.has_probes())
    patience = std::min(patience, kLeastPatience + plan.quickest_pass.value_or(0));
  if (short_slices > 0) patience = 0;
}

const char* ChaosParameters::name() const {
  constexpr std::array kNames = {"holding", "partial_order", "priorities", "novelty",
                                 "script",  "forcing",       "fair"};
  return kNames[static_cast<size_t>(strategy)];
}

}  // namespace flakerec
