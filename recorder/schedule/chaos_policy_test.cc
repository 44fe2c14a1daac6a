#include "recorder/schedule/chaos_policy.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace flakerec {
namespace {

constexpr ThreadId kMain{1};
constexpr ThreadId kLeft{2};
constexpr ThreadId kRight{3};

MemoryAccess Touch(uint64_t address, bool writes, uint64_t mutexes = 0) {
  return {Address(1), {Address(address), 4}, writes, false, false, mutexes};
}

// Two threads read and then write one word. Returns the order of those steps.
std::string Play(ChaosPolicy& policy) {
  std::map<ThreadId, int> steps_taken = {{kLeft, 0}, {kRight, 0}};
  std::set<ThreadId> at_step;
  std::vector<ThreadId> alive = {kLeft, kRight};
  for (const ThreadId thread : alive) policy.NoteBirth(thread, kMain, true);
  std::string order;
  ThreadId running = policy.Choose(alive, 0).thread.value();
  for (uint64_t event = 1;; ++event) {
    policy.Depart(running, 0);
    if (at_step.erase(running) != 0)
      order += (running == kLeft ? "rw" : "RW")[steps_taken[running]++];
    const bool has_ended = steps_taken[running] == 2;
    if (has_ended) {
      policy.NoteExit(running);
      std::erase(alive, running);
      if (alive.empty()) return order;
    } else {
      const bool writes = steps_taken[running] == 1;
      policy.Arrive(running, {SiteName{writes ? 1U : 2U}, Sharing::kLikely, Touch(64, writes)}, 0);
      policy.NoteEvent(running, EventNumber{event});
      at_step.insert(running);
    }
    const ThreadId next = policy.Choose(alive, 0).thread.value();
    if (next != running && !has_ended) policy.NoteSwitch(running, 0);
    running = next;
  }
}

TEST(ChaosPolicy, SeedsReachEveryOrderWithEveryStrategy) {
  std::map<std::string, std::set<std::string>> orders;
  ChaosPlan plan;
  plan.shared_sites = {SiteName{1}, SiteName{2}};
  plan.places = 2;
  for (uint64_t seed = 0; seed < 3000; ++seed) {
    ChaosPolicy policy(seed, plan);
    orders[policy.parameters().name()].insert(Play(policy));
  }
  EXPECT_EQ(orders.size(), 4);
  for (const auto& [strategy, found] : orders) EXPECT_EQ(found.size(), 6) << strategy;
}

TEST(ChaosPolicy, AScriptRepeatsItsRun) {
  for (uint64_t seed = 0; seed < 300; ++seed) {
    ChaosPolicy first(seed, {});
    const std::string order = Play(first);
    ChaosPlan plan;
    plan.script = first.Notes().script;
    ChaosPolicy second(seed + 1, plan);
    EXPECT_EQ(Play(second), order) << seed;
  }
}

TEST(ChaosPolicy, NamesTheAccessThatCameBetween) {
  for (uint64_t seed = 0; seed < 300; ++seed) {
    ChaosPolicy policy(seed, {});
    if (Play(policy) != "rRWw") continue;
    const std::vector<Manifest::Pause> pauses = policy.Evidence(0).pauses;
    const auto pause = std::ranges::find_if(
        pauses.rbegin(), pauses.rend(),
        [](const Manifest::Pause& other) { return other.thread == Raw(kLeft); });
    const Manifest::Conflict conflict = pause->conflicts.at(0);
    EXPECT_EQ(conflict.address, 64);
    EXPECT_FALSE(conflict.before.value().writes);
    EXPECT_TRUE(conflict.meanwhile.writes && conflict.meanwhile.thread == Raw(kRight));
    EXPECT_TRUE(conflict.after.value().writes);
    return;
  }
  FAIL() << "no seed gives that order";
}

TEST(ChaosPolicy, ASpinnerGivesWay) {
  for (uint64_t seed = 0; seed < 100; ++seed) {
    ChaosPolicy policy(seed, {});
    policy.NoteBirth(kLeft, kMain, true);
    policy.NoteSpinning(kMain);
    EXPECT_EQ(policy.Choose(std::array{kMain, kLeft}, 0).thread, kLeft);
  }
}

// Two threads poll with syscalls for a third, and each switch between them begins a new slice.
TEST(ChaosPolicy, NoThreadStarves) {
  constexpr int kStepsPerSlice = 20;
  for (uint64_t seed = 0; seed < 60; ++seed) {
    ChaosPolicy policy(seed, {});
    std::vector<ThreadId> threads = {kMain, kLeft, kRight};
    for (const ThreadId thread : {kLeft, kRight}) policy.NoteBirth(thread, kMain, true);
    policy.Arrive(kMain, {SiteName{1}, Sharing::kLikely, Touch(64, true)}, 0);
    std::optional<ThreadId> previous;
    int steps_in_turn = 0;
    for (Nanoseconds now = 0; previous != kMain; now += kMillisecond / kStepsPerSlice) {
      ASSERT_LT(now, 2 * kLongestStarvation) << seed;
      const ThreadId running = policy.Choose(threads, now).thread.value();
      policy.Depart(running, now);
      policy.Arrive(running, {SiteName{2}, Sharing::kPossible}, now);
      steps_in_turn = std::exchange(previous, running) == running ? steps_in_turn + 1 : 1;
      if (steps_in_turn % kStepsPerSlice == 0) policy.NoteSliceEnd(running, kMillisecond);
      std::erase(threads, running);
      threads.push_back(running);
    }
  }
}

TEST(ChaosPolicy, DelaysAreBounded) {
  std::set<bool> outcomes;
  for (uint64_t seed = 0; seed < 300; ++seed) {
    ChaosPolicy policy(seed, {});
    policy.NoteBirth(kLeft, kMain, true);
    policy.Arrive(kLeft, {SiteName{1}}, 0);
    Nanoseconds now = 0;
    // The other thread polls for ever.
    for (; true; policy.NoteWaking(kMain, now)) {
      policy.NoteSleep(kMain, {now + 10 * kMillisecond}, {}, now);
      const ChaosPolicy::Choice choice = policy.Choose(std::array{kLeft}, now);
      if (choice.thread) break;
      ASSERT_GT(choice.wait_until, now);
      now = choice.wait_until;
    }
    EXPECT_LE(now, kLongestTimeoutToOutlast);
    outcomes.insert(now > 0);
  }
  EXPECT_EQ(outcomes.size(), 2);
}

TEST(SharedSites, FollowsOrderThroughWakeUpsAndJoins) {
  SharedSites sites({}, {});
  sites.Note(kLeft, SiteName{1}, Touch(64, true));
  sites.NoteOrder(kLeft, kRight);
  sites.NoteExit(kRight, {Address(4096), 100});
  MemoryAccess join = Touch(4100, true);
  join.is_lock = true;
  sites.Note(kMain, SiteName{2}, join);
  sites.Note(kMain, SiteName{3}, Touch(64, true));
  EXPECT_TRUE(sites.racing().empty());
  sites.Note(kLeft, SiteName{4}, Touch(64, false));
  EXPECT_EQ(sites.racing(), (std::set{SiteName{3}, SiteName{4}}));
}

TEST(SharedSites, TellsRacesFromOrderedAccesses) {
  constexpr SiteName kFirst{1};
  constexpr SiteName kLater{2};
  const auto races = [&](MemoryAccess first, MemoryAccess later, bool spawns_between = false) {
    SharedSites sites({}, {});
    if (!spawns_between) sites.NoteOrder(kMain, kLeft);
    sites.Note(kMain, kFirst, first);
    if (spawns_between) sites.NoteOrder(kMain, kLeft);
    sites.Note(kLeft, kLater, later);
    return sites.racing() == std::set{kFirst, kLater};
  };
  MemoryAccess freeing = Touch(64, true);
  freeing.frees = true;
  EXPECT_TRUE(races(Touch(64, true), Touch(66, false)));
  EXPECT_TRUE(races(Touch(64, true, 1), Touch(64, true, 2)));
  EXPECT_TRUE(races(Touch(64, false), freeing));
  EXPECT_FALSE(races(Touch(64, false), Touch(64, false)));
  EXPECT_FALSE(races(Touch(64, true), Touch(68, true)));
  EXPECT_FALSE(races(Touch(64, true, 3), Touch(64, true, 2)));
  EXPECT_FALSE(races(freeing, Touch(64, true)));
  EXPECT_FALSE(races(Touch(64, true), Touch(64, true), true));
}

}  // namespace
}  // namespace flakerec
