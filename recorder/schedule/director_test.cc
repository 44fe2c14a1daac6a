#include "recorder/schedule/director.h"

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
std::string Play(Director& director) {
  std::map<ThreadId, int> steps_taken = {{kLeft, 0}, {kRight, 0}};
  std::set<ThreadId> at_step;
  std::vector<ThreadId> alive = {kLeft, kRight};
  for (const ThreadId thread : alive) director.NoteBirth(thread, kMain, true);
  std::string order;
  ThreadId running = director.Choose(alive, 0).thread.value();
  for (uint64_t event = 1;; ++event) {
    director.Depart(running, 0);
    if (at_step.erase(running) != 0)
      order += (running == kLeft ? "rw" : "RW")[steps_taken[running]++];
    const bool has_ended = steps_taken[running] == 2;
    if (has_ended) {
      director.NoteExit(running);
      std::erase(alive, running);
      if (alive.empty()) return order;
    } else {
      const bool writes = steps_taken[running] == 1;
      director.Arrive(running, {SiteName{writes ? 1U : 2U}, Sharing::kLikely, Touch(64, writes)},
                      0);
      director.NoteEvent(running, EventNumber{event});
      at_step.insert(running);
    }
    const ThreadId next = director.Choose(alive, 0).thread.value();
    if (next != running && !has_ended) director.NoteSwitch(running, 0);
    running = next;
  }
}

TEST(Director, SeedsReachEveryOrderWithEveryStrategy) {
  std::map<std::string, std::set<std::string>> orders;
  ChaosPlan plan;
  plan.shared_sites = {SiteName{1}, SiteName{2}};
  plan.places = 2;
  for (uint64_t seed = 0; seed < 3000; ++seed) {
    Director director(seed, plan);
    orders[director.recipe().name()].insert(Play(director));
  }
  EXPECT_EQ(orders.size(), 4);
  for (const auto& [strategy, found] : orders) EXPECT_EQ(found.size(), 6) << strategy;
}

TEST(Director, AScriptRepeatsItsRun) {
  for (uint64_t seed = 0; seed < 300; ++seed) {
    Director first(seed, {});
    const std::string order = Play(first);
    ChaosPlan plan;
    plan.script = first.Notes().script;
    Director second(seed + 1, plan);
    EXPECT_EQ(Play(second), order) << seed;
  }
}

TEST(Director, NamesTheAccessThatCameBetween) {
  for (uint64_t seed = 0; seed < 300; ++seed) {
    Director director(seed, {});
    if (Play(director) != "rRWw") continue;
    const std::vector<Manifest::Pause> pauses = director.Evidence(0).pauses;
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

TEST(Director, ASpinnerGivesWay) {
  for (uint64_t seed = 0; seed < 100; ++seed) {
    Director director(seed, {});
    director.NoteBirth(kLeft, kMain, true);
    director.NoteSpinning(kMain);
    EXPECT_EQ(director.Choose(std::array{kMain, kLeft}, 0).thread, kLeft);
  }
}

// Two threads poll with syscalls for a third, and each switch between them begins a new slice.
TEST(Director, NoThreadStarves) {
  constexpr int kStepsPerSlice = 20;
  for (uint64_t seed = 0; seed < 60; ++seed) {
    Director director(seed, {});
    std::vector<ThreadId> threads = {kMain, kLeft, kRight};
    for (const ThreadId thread : {kLeft, kRight}) director.NoteBirth(thread, kMain, true);
    director.Arrive(kMain, {SiteName{1}, Sharing::kLikely, Touch(64, true)}, 0);
    std::optional<ThreadId> previous;
    int steps_in_turn = 0;
    for (Nanoseconds now = 0; previous != kMain; now += kMillisecond / kStepsPerSlice) {
      ASSERT_LT(now, 2 * kLongestStarvation) << seed;
      const ThreadId running = director.Choose(threads, now).thread.value();
      director.Depart(running, now);
      director.Arrive(running, {SiteName{2}, Sharing::kPossible}, now);
      steps_in_turn = std::exchange(previous, running) == running ? steps_in_turn + 1 : 1;
      if (steps_in_turn % kStepsPerSlice == 0) director.NoteSliceEnd(running, kMillisecond);
      std::erase(threads, running);
      threads.push_back(running);
    }
  }
}

TEST(Director, DelaysAreBounded) {
  std::set<bool> outcomes;
  for (uint64_t seed = 0; seed < 300; ++seed) {
    Director director(seed, {});
    director.NoteBirth(kLeft, kMain, true);
    director.Arrive(kLeft, {SiteName{1}}, 0);
    Nanoseconds now = 0;
    // The other thread polls for ever.
    for (; true; director.NoteWaking(kMain, now)) {
      director.NoteSleep(kMain, {now + 10 * kMillisecond}, {}, now);
      const Director::Choice choice = director.Choose(std::array{kLeft}, now);
      if (choice.thread) break;
      ASSERT_GT(choice.wait_until, now);
      now = choice.wait_until;
    }
    EXPECT_LE(now, kLongestTimeoutToOutlast);
    outcomes.insert(now > 0);
  }
  EXPECT_EQ(outcomes.size(), 2);
}

TEST(SharedSites, TellsRacesFromOrderedAccesses) {
  constexpr SiteName kFirst{1};
  constexpr SiteName kLater{2};
  const auto races = [&](MemoryAccess first, MemoryAccess later, bool spawns_between = false) {
    SharedSites sites({}, {});
    if (!spawns_between) sites.NoteSpawn(kMain, kLeft);
    sites.Note(kMain, kFirst, first);
    if (spawns_between) sites.NoteSpawn(kMain, kLeft);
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
