#include "recorder/schedule/chaos_parameters.h"

#include <algorithm>
#include <array>

#include "recorder/schedule/random.h"

namespace flakerec {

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
  delay_budget =
      random.OneOf({Nanoseconds{0}, kShortDelay, kLongestTimeoutToOutlast, kLongestDelay});

  if (random.Chance(0.35) && plan.longest_sleep > 0) {
    strategy = kHolding;
    delay_budget = plan.longest_sleep > kShortDelay * 3 / 4 ? kLongestDelay : kShortDelay;
  }
  if (plan.focus) {
    strategy = kHolding;
    choices = choices > 2 && !plan.is_first_try ? 1 : 0;

    short_slices = 0;
  }
  if (plan.is_first_try) patience = 400 * kMillisecond;
  if (strategy == kNovelty || plan.is_first_try) gathers = true;
  if (plan.script) {
    strategy = kScript;
    if (std::ranges::none_of(plan.script->turns, &Script::Turn::ends_with_slice)) short_slices = 0;
  }
  delay_budget = strategy == kHolding ? std::min(delay_budget, plan.longest_delay) : 0;
  if (short_slices > 0) patience = 0;
}

const char* ChaosParameters::name() const {
  constexpr std::array kNames = {"holding", "partial_order", "priorities", "novelty", "script"};
  return kNames[static_cast<size_t>(strategy)];
}

}  // namespace flakerec
