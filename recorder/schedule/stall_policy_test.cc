#include "recorder/schedule/stall_policy.h"

#include <gtest/gtest.h>

namespace flakerec {
namespace {

// Of a thousand runs, each with one sleep.
int CountStalledRuns(Nanoseconds sleep, Nanoseconds max_delay) {
  int count = 0;
  for (uint64_t seed = 0; seed < 1000; ++seed)
    count += StallPolicy(seed, max_delay).StallsOthers(sleep, 0) ? 1 : 0;
  return count;
}

TEST(StallPolicy, StallsAShortSleepInAFewRuns) {
  EXPECT_GT(CountStalledRuns(10 * kMillisecond, kSecond), 20);
  EXPECT_LT(CountStalledRuns(10 * kMillisecond, kSecond), 70);
}

TEST(StallPolicy, SparesLongSleepsAndKeepsToTheLimit) {
  EXPECT_EQ(CountStalledRuns(11 * kMillisecond, kSecond), 0);
  EXPECT_EQ(CountStalledRuns(2 * kMillisecond, kMillisecond), 0);
  EXPECT_EQ(CountStalledRuns(1, 0), 0);
}

TEST(StallPolicy, TakesLittleFromThreadsBesideOneThatKeepsSleeping) {
  for (uint64_t seed = 0; seed < 100; ++seed) {
    StallPolicy policy(seed, kSecond);
    Nanoseconds stalled = 0;
    for (Nanoseconds now = 0; now < kSecond; now += kMillisecond)
      stalled += policy.StallsOthers(kMillisecond, now) ? kMillisecond : 0;
    EXPECT_LE(stalled, 60 * kMillisecond);
  }
}

}  // namespace
}  // namespace flakerec
