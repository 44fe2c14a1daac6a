#include "recorder/hunt/allowances.h"

#include <algorithm>

namespace flakerec::hunt {
namespace {

constexpr int kMostTimesLeast = 256;

}  // namespace

Nanoseconds Allowances::Least() const {
  constexpr Nanoseconds kMargin = 4 * kMillisecond;
  constexpr Nanoseconds kFirst = 60 * kMillisecond;
  return kMargin + quickest_.value_or(kFirst);
}

void Allowances::Learn(const Result& result, bool is_survey) {
  if (!result.capture && !result.is_void) quickest_ = Earlier(quickest_, result.real_time);
  const Nanoseconds allowance = result.trial.plan.allowance.value_or(0);
  if (allowance == 0 || result.is_void) return;
  const bool is_spent = result.notes.summary.has_spent_allowance;
  cut_short_ += ((is_spent ? 1 : 0) - cut_short_) / 8;
  for (const Place& place : result.notes.places) {
    Nanoseconds& depth = depths_.try_emplace(place.site, allowance).first->second;
    depth = std::min(depth, allowance);
  }
  if (!is_survey) return;
  surveyed_ = std::max(surveyed_, allowance);
  has_surveyed_all_ |= !is_spent || surveyed_ >= kMostTimesLeast * Least();
}

Nanoseconds Allowances::Draw(Random& random) const {
  const double times = 1 / std::max(random.Fraction(), 1.0 / kMostTimesLeast);
  return static_cast<Nanoseconds>(static_cast<double>(Least()) * (quickest_ ? times : 1));
}

Nanoseconds Allowances::ForSurvey() const {
  constexpr int kGrowth = 4;
  return has_surveyed_all_ ? 0 : std::min(kGrowth * surveyed_, kMostTimesLeast * Least());
}

Nanoseconds Allowances::ToReach(SiteName site) const {
  constexpr int kMargin = 2;  // A survey's probes do not count against its allowance.
  const auto found = depths_.find(site);
  return found != depths_.end() && found->second > kMargin * Least() ? kMargin * found->second : 0;
}

}  // namespace flakerec::hunt
