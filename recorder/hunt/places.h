#pragma once

#include <map>

#include "recorder/schedule/plan.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// The places at which a thread could be held, and how often each has been tried.
class Places {
 public:
  void Add(const Place& place);
  // For ChaosPlan::places. With `sites`, only theirs count.
  double Count(const std::set<SiteName>* sites) const;
  // Often gives the plan a focus.
  void Aim(ChaosPlan& plan, Random& random);

 private:
  struct Candidate {
    Place place;
    uint32_t times_tried = 0;
  };

  Candidate& Draw(Random& random);

  std::map<PlaceName, Candidate> candidates_;
  std::map<SiteName, double> counts_;
};

}  // namespace flakerec::hunt
