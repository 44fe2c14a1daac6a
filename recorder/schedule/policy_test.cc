#include "recorder/schedule/policy.h"

#include <gtest/gtest.h>

#include <set>
#include <vector>

namespace flakerec {
namespace {

constexpr ThreadId kFirst{1};
constexpr ThreadId kSecondThread{2};
constexpr int64_t kMillion = 1'000'000;

std::vector<int64_t> Choices(uint64_t seed, bool chaos) {
  SchedulingPolicy policy(seed, chaos);
  std::deque<ThreadId> waiting = {kFirst, kSecondThread, ThreadId{3}};
  std::vector<int64_t> choices;
  for (int turn = 0; turn < 100; ++turn) {
    waiting.push_back(policy.Pick(waiting));
    choices.push_back(Raw(waiting.back()));
    choices.push_back(policy.Slice(waiting.back()));
  }
  return choices;
}

TEST(SchedulingPolicy, TheSeedDecidesEveryChoice) {
  for (const bool chaos : {false, true}) {
    EXPECT_EQ(Choices(5, chaos), Choices(5, chaos));
    EXPECT_NE(Choices(5, chaos), Choices(6, chaos));
  }
}

TEST(SchedulingPolicy, OnlyChaosJumpsTheQueue) {
  for (const bool chaos : {false, true}) {
    SchedulingPolicy policy(1, chaos);
    std::set<ThreadId> picked;
    for (int turn = 0; turn < 50; ++turn) {
      std::deque<ThreadId> waiting = {kFirst, kSecondThread};
      const ThreadId thread = policy.Pick(waiting);
      EXPECT_EQ(waiting, std::deque{thread == kFirst ? kSecondThread : kFirst});
      picked.insert(thread);
    }
    EXPECT_EQ(picked, chaos ? (std::set{kFirst, kSecondThread}) : std::set{kFirst});
  }
}

TEST(SchedulingPolicy, ChaosSlicesSpanThreeOrdersOfMagnitude) {
  SchedulingPolicy policy(1, true);
  std::set<int64_t> slices;
  for (int turn = 0; turn < 500; ++turn) slices.insert(policy.Slice(kFirst));
  EXPECT_GT(*slices.begin(), 0);
  EXPECT_GE(*slices.rbegin(), 1000 * *slices.begin());
}

TEST(SchedulingPolicy, CostlyPreemptionsStretchTheSlice) {
  constexpr int64_t kCost = 100 * kMillion;
  SchedulingPolicy policy(1, false);
  policy.NotePreemption(kFirst, kCost, false);
  EXPECT_GT(policy.Slice(kFirst), 4 * kCost);
  EXPECT_LT(policy.Slice(kSecondThread), kCost);
  policy.Forget(kFirst);
  EXPECT_LT(policy.Slice(kFirst), kCost);
}

TEST(SchedulingPolicy, ASpinnerGetsLittleUntilItMakesASyscall) {
  SchedulingPolicy policy(1, false);
  policy.NotePreemption(kFirst, kMillion, true);
  const int64_t spinning = policy.Slice(kFirst);
  EXPECT_EQ(policy.Grace(kFirst), 0);
  policy.NoteSwitchAtSyscall(kFirst);
  EXPECT_GT(policy.Slice(kFirst), 4 * spinning);
  EXPECT_GT(policy.Grace(kFirst), 0);
}

}  // namespace
}  // namespace flakerec
