#include "recorder/hunt/races.h"

#include <gtest/gtest.h>

namespace flakerec::hunt {
namespace {

ChaosNotes NotesOf(Race race, uint32_t layout) {
  ChaosNotes notes;
  notes.races = {race};
  notes.variations = {{VariationKind::kLayout, layout}};
  return notes;
}

TEST(Races, HoldsAtEachSiteOnceWithTheLayoutThatShowedThePair) {
  constexpr Race kCommon{SiteName{1}, SiteName{1}};
  constexpr Race kRare{SiteName{1}, SiteName{2}};
  Races races;
  races.Add(NotesOf(kCommon, 10));
  races.Add(NotesOf(kCommon, 11));
  races.Add(NotesOf(kRare, 12));
  std::vector<std::pair<uint64_t, uint32_t>> attempts;
  ChaosPlan plan;
  plan.variations = {{VariationKind::kLayout, 99}};
  while (races.Aim(plan)) {
    ASSERT_EQ(plan.variations.size(), 1);
    attempts.emplace_back(Raw(plan.focus.value().site), plan.variations.front().seed);
  }
  EXPECT_EQ(attempts, (decltype(attempts){{2, 12}, {1, 12}, {1, 10}}));
}

TEST(Races, BeginsWithThePairThatRanLast) {
  constexpr SiteName kLate{1};
  constexpr SiteName kEarly{2};
  ChaosNotes notes;
  notes.races = {{kLate, kLate}, {kEarly, kEarly}};
  notes.places = {{.site = kLate, .turns = 500}, {.site = kEarly, .turns = 3}};
  Races races;
  races.Add(notes);
  ChaosPlan plan;
  ASSERT_TRUE(races.Aim(plan));
  EXPECT_EQ(plan.focus.value().site, kLate);
}

}  // namespace
}  // namespace flakerec::hunt
