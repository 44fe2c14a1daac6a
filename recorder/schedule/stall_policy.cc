#include "recorder/schedule/stall_policy.h"

#include <algorithm>
#include <utility>

namespace flakerec {
namespace {

// Linux keeps a woken thread waiting for a few slices of a busy core, and seldom for longer.
constexpr Nanoseconds kLongestStall = 10 * kMillisecond;
// A test that counts on one sleep then fails 4% of its runs, about as often as such flakes do
// natively. One that counts on a thousand fails 8%.
constexpr double kShareOfRuns = 1.0 / 12;
constexpr double kShareOfSleeps = 0.5;
// So that threads which work beside one that keeps sleeping lose little.
constexpr int64_t kTimePerStall = 20;

}  // namespace

StallPolicy::StallPolicy(uint64_t seed, Nanoseconds max_delay) : random_(Mix(seed, 2)) {
  if (random_.Chance(kShareOfRuns)) longest_ = budget_ = std::min(kLongestStall, max_delay);
}

bool StallPolicy::StallsOthers(Nanoseconds sleep, Nanoseconds now) {
  const Nanoseconds time = now - std::exchange(earned_until_, now).value_or(now);
  budget_ = std::min(longest_, budget_ + time / kTimePerStall);
  if (budget_ == 0 || sleep > budget_ || !random_.Chance(kShareOfSleeps)) return false;
  budget_ -= sleep;
  return true;
}

}  // namespace flakerec
