#pragma once

#include <cstdint>

#include "recorder/os/clock.h"
#include "recorder/schedule/plan.h"

namespace flakerec {

// Longer than any delay, and short of most tests' own deadlines.
inline constexpr Nanoseconds kLongestStarvation = 2 * kSecond;

// What a seed makes of one run under chaos.
struct ChaosParameters {
  enum class Strategy { kHolding, kPartialOrder, kPriorities, kNovelty, kScript, kForcing, kFair };

  ChaosParameters(uint64_t seed, const ChaosPlan& plan);

  // As the manifest spells it.
  const char* name() const;

  Strategy strategy = Strategy::kHolding;
  Sharing least_sharing = Sharing::kLikely;  // Steps below it are never a reason to switch.
  double places = 0;                         // How many such steps to expect.
  double choices = 0;                        // At how many of them to hold, or to change priority.
  int visits_per_site = 0;                   // A thread then runs through it unseen.
  int short_slices = 0;
  // Every thread first runs on to its next such step, so that all are among the choices.
  bool gathers = false;
  bool ignores_yields =
      false;  // Some of them, as Linux does when no other thread waits for that core.
  // How long a thread may compute while others are paused.
  Nanoseconds patience = 0;
  // How long held threads may be left waiting in all, even with nothing else to run.
  Nanoseconds delay_budget = 0;

  struct Stall {
    bool follows_clock_read = false;
    uint64_t number = 0;  // Among those readings, or among all steps. From 1.
    Nanoseconds length = 0;
  };
  std::optional<Stall> stall;
};

}  // namespace flakerec
