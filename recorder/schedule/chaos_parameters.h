#pragma once

#include <cstdint>

#include "recorder/os/clock.h"
#include "recorder/schedule/plan.h"

namespace flakerec {

// A longer timeout, or that long a run of short sleeps, is taken for a test's safety net.
inline constexpr Nanoseconds kLongestTimeoutToOutlast = 600 * kMillisecond;
// Just over the sleep of one second with which tests often wait for another thread.
inline constexpr Nanoseconds kLongestDelay = 1100 * kMillisecond;
// Longer than any delay, and short of most tests' own deadlines.
inline constexpr Nanoseconds kLongestStarvation = 2 * kSecond;

// What a seed makes of one run under chaos.
struct ChaosParameters {
  enum class Strategy { kHolding, kPartialOrder, kPriorities, kNovelty, kScript };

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
  // How long a thread may compute while others are paused.
  Nanoseconds patience = 0;
  // How long held threads may be left waiting in all, even with nothing else to run.
  Nanoseconds delay_budget = 0;
};

}  // namespace flakerec
