#pragma once

#include <map>
#include <optional>

#include "recorder/hunt/trials.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// How far into a test each run stays under chaos. There every hand-off is a stop and every spin a
// slice, which can make a run a thousand times slower.
class Allowances {
 public:
  void Learn(const Result& result, bool is_survey);

  // Half as many runs get each doubling, so each depth has the same time.
  Nanoseconds Draw(Random& random) const;
  // Until a survey has come to the end of the test, each goes further than the last.
  Nanoseconds ForSurvey() const;
  // Enough to come to that site.
  Nanoseconds ToReach(SiteName site) const;
  // Most runs do not get so far.
  bool IsLate(SiteName site) const { return ToReach(site) != 0; }

  bool has_surveyed_all() const { return has_surveyed_all_; }
  // The part of recent runs that have spent theirs.
  double cut_short() const { return cut_short_; }

 private:
  Nanoseconds Least() const;

  std::optional<Nanoseconds> quickest_;  // Of the runs that have passed, in real time.
  Nanoseconds surveyed_ = 0;
  bool has_surveyed_all_ = false;
  std::map<SiteName, Nanoseconds> depths_;
  double cut_short_ = 0;
};

}  // namespace flakerec::hunt
