#include "recorder/hunt/allowances.h"

#include <gtest/gtest.h>

namespace flakerec::hunt {
namespace {

Result RunThatHad(Nanoseconds allowance, bool is_spent, std::initializer_list<SiteName> sites) {
  Result result;
  result.trial.plan.allowance = allowance;
  result.real_time = 6 * kMillisecond;
  result.notes.summary.has_spent_allowance = is_spent;
  for (const SiteName site : sites) result.notes.places.push_back({{}, site});
  return result;
}

TEST(Allowances, SurveysGoFurtherUntilOneHasComeToTheEnd) {
  Allowances allowances;
  allowances.Learn(RunThatHad(10 * kMillisecond, true, {}), true);
  EXPECT_EQ(allowances.ForSurvey(), 40 * kMillisecond);
  allowances.Learn(RunThatHad(kSecond, false, {}), false);
  EXPECT_FALSE(allowances.has_surveyed_all());
  allowances.Learn(RunThatHad(40 * kMillisecond, false, {}), true);
  EXPECT_EQ(allowances.ForSurvey(), 0);
}

TEST(Allowances, SurveysGiveUpOnATestWithNoEndInReach) {
  Allowances allowances;
  int surveys = 0;
  for (Nanoseconds next = 10 * kMillisecond; next != 0 && surveys < 100; ++surveys) {
    allowances.Learn(RunThatHad(next, true, {}), true);
    next = allowances.ForSurvey();
  }
  EXPECT_EQ(surveys, 5);
}

TEST(Allowances, ASiteIsLateUntilAShortRunHasMetIt) {
  constexpr SiteName kSite{1};
  Allowances allowances;
  allowances.Learn(RunThatHad(kSecond, false, {kSite}), true);
  EXPECT_TRUE(allowances.IsLate(kSite));
  EXPECT_GE(allowances.ToReach(kSite), kSecond);
  allowances.Learn(RunThatHad(10 * kMillisecond, true, {kSite}), false);
  EXPECT_FALSE(allowances.IsLate(kSite));
}

}  // namespace
}  // namespace flakerec::hunt
