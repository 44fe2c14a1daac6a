#include "recorder/schedule/policy.h"

#include <gtest/gtest.h>

#include <map>
#include <set>
#include <utility>
#include <vector>

namespace flakerec {
namespace {

constexpr ThreadId kFirst{1};
constexpr ThreadId kOther{2};

std::vector<int64_t> Choices(uint64_t seed) {
  SchedulingPolicy policy(seed, 0);
  std::deque<ThreadId> waiting = {kFirst, kOther, ThreadId{3}};
  std::vector<int64_t> choices;
  for (int turn = 0; turn < 100; ++turn) {
    waiting.push_back(policy.Pick(waiting, 0));
    choices.push_back(Raw(waiting.back()));
    choices.push_back(policy.Slice(waiting.back()));
  }
  return choices;
}

TEST(SchedulingPolicy, TheSeedDecidesEveryChoice) {
  EXPECT_EQ(Choices(5), Choices(5));
  EXPECT_NE(Choices(5), Choices(6));
}

TEST(SchedulingPolicy, VariesTheOrderAndStarvesNoThread) {
  constexpr int kThreads = 6;
  SchedulingPolicy policy(1, 0);
  std::deque<ThreadId> waiting;
  for (int id = 0; id < kThreads; ++id) waiting.push_back(ThreadId{id});
  std::map<ThreadId, int> last_turn;
  std::set<int> gaps;
  for (int turn = 0; turn < 10'000; ++turn) {
    waiting.push_back(policy.Pick(waiting, 0));
    policy.NoteRelease(waiting.back(), 0);
    gaps.insert(turn - std::exchange(last_turn[waiting.back()], turn));
  }
  EXPECT_GT(gaps.size(), kThreads);
  EXPECT_LE(*gaps.rbegin(), 4 * kThreads);
}

TEST(SchedulingPolicy, AfterAShortSliceTheOthersGoFirstForAWhile) {
  SchedulingPolicy policy(1, 10);
  ASSERT_TRUE(policy.ShortSlice(kFirst, 0));
  policy.NotePreemption(kFirst, 0, false, 0);
  const auto picks_at = [&](Nanoseconds now, const std::deque<ThreadId>& threads) {
    std::set<ThreadId> picks;
    for (int turn = 0; turn < 50; ++turn) {
      std::deque<ThreadId> waiting = threads;
      picks.insert(policy.Pick(waiting, now));
    }
    return picks;
  };
  EXPECT_EQ(picks_at(0, {kFirst, kOther}), std::set{kOther});
  EXPECT_EQ(picks_at(0, {kFirst}), std::set{kFirst});
  EXPECT_EQ(picks_at(10 * kMillisecond, {kFirst, kOther}), (std::set{kFirst, kOther}));
}

TEST(SchedulingPolicy, ShortSlicesKeepToTheirBudget) {
  SchedulingPolicy policy(1, 10);
  ASSERT_TRUE(policy.ShortSlice(kFirst, 0));
  policy.NotePreemption(kFirst, 50 * kMillisecond, false, 0);
  EXPECT_FALSE(policy.ShortSlice(kFirst, kSecond));
  EXPECT_TRUE(policy.ShortSlice(kFirst, 3 * kSecond));
  EXPECT_FALSE(SchedulingPolicy(1, 0).ShortSlice(kFirst, 0));
}

TEST(SchedulingPolicy, CostlyPreemptionsWaitLongerForASyscall) {
  constexpr Nanoseconds kCost = 100 * kMillisecond;
  SchedulingPolicy policy(1, 0);
  policy.NotePreemption(kFirst, kCost, false, 0);
  EXPECT_LT(policy.Slice(kFirst), kCost);
  EXPECT_GT(policy.Grace(kFirst), 4 * kCost);
  EXPECT_LT(policy.Grace(kOther), kCost);
  policy.Forget(kFirst);
  EXPECT_LT(policy.Grace(kFirst), kCost);
}

TEST(SchedulingPolicy, ASpinnerGetsLittleUntilItMakesASyscall) {
  SchedulingPolicy policy(1, 0);
  policy.NotePreemption(kFirst, kMillisecond, true, 0);
  const Nanoseconds spinning = policy.Slice(kFirst);
  EXPECT_EQ(policy.Grace(kFirst), 0);
  policy.NoteSwitchAtSyscall(kFirst);
  EXPECT_GT(policy.Slice(kFirst), 4 * spinning);
  EXPECT_GT(policy.Grace(kFirst), 0);
}

TEST(SchedulingPolicy, APollerGoesLastAndGetsLittle) {
  SchedulingPolicy policy(1, 0);
  const Nanoseconds usual = policy.Slice(kFirst);
  policy.NotePolling(kFirst, true);
  EXPECT_LT(4 * policy.Slice(kFirst), usual);
  for (int turn = 0; turn < 20; ++turn) {
    policy.NoteRelease(kFirst, 0);
    policy.NoteRelease(kOther, 0);
    std::deque<ThreadId> waiting = {kFirst, kOther};
    EXPECT_EQ(policy.Pick(waiting, 0), kOther);
  }
  policy.NoteWait(kFirst);
  EXPECT_FALSE(policy.Polls(kFirst));
}

TEST(SchedulingPolicy, AShortSliceGoesWithASwitchInTheBuffer) {
  SchedulingPolicy policy(1, 10);
  ASSERT_TRUE(policy.ShortSlice(kFirst, 0));
  policy.NoteSlicePassed(kFirst, kOther);
  EXPECT_FALSE(policy.SeeksRace(kFirst));
  EXPECT_TRUE(policy.SeeksRace(kOther));
}

TEST(SchedulingPolicy, AThreadThatHasSleptBrieflyRunsNext) {
  SchedulingPolicy policy(1, 0);
  EXPECT_FALSE(policy.NoteSleepEnd(kOther, 5 * kMillisecond, kFirst));
  EXPECT_GT(policy.Grace(kFirst), 0);
  EXPECT_EQ(policy.NoteSleepEnd(kOther, 10 * kMicrosecond, kFirst), 20 * kMicrosecond);
  EXPECT_EQ(policy.Grace(kFirst), 0);
  std::deque<ThreadId> waiting = {kFirst, kOther};
  EXPECT_EQ(policy.Pick(waiting, 0), kOther);
}

TEST(SchedulingPolicy, AYieldLetsEvenAPollerRun) {
  constexpr ThreadId kPoller{1};
  constexpr ThreadId kYielder{2};
  SchedulingPolicy policy(1, 0);
  policy.NotePolling(kPoller, true);
  policy.NoteRelease(kPoller, 0);
  policy.NoteRelease(kYielder, 0);
  std::deque<ThreadId> waiting = {kPoller, kYielder};
  EXPECT_EQ(policy.Pick(waiting, 0), kYielder);
  waiting = {kPoller, kYielder};
  policy.NoteYield(kYielder);
  EXPECT_EQ(policy.Pick(waiting, 0), kPoller);
}

TEST(SchedulingPolicy, SeeksAFreeLockOnlyForAThreadThatNeverWaits) {
  const auto count_searches = [](Nanoseconds cost, bool waits) {
    SchedulingPolicy policy(1, 0);
    int searches = 0;
    for (Nanoseconds now = 0; now < kSecond; now += 2 * kMillisecond) {
      if (waits && now % (10 * kMillisecond) == 0) policy.NoteWait(ThreadId{1});
      searches += policy.SeeksFreeLock(ThreadId{1}, cost, now) ? 1 : 0;
    }
    return searches;
  };
  EXPECT_EQ(count_searches(0, true), 0);
  EXPECT_GT(count_searches(0, false), 10);
  EXPECT_EQ(count_searches(50 * kMillisecond, false), 1);
}

}  // namespace
}  // namespace flakerec
