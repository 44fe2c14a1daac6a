#pragma once

#include <map>

#include "recorder/schedule/plan.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// What the runs so far have shown of the data that threads share, and which places have been tried.
class Knowledge {
 public:
  explicit Knowledge(uint64_t seed) : random_(seed) {}

  void Learn(const ChaosNotes& notes);
  ChaosPlan NextPlan();

  size_t shared_site_count() const { return plan_.shared_sites.size(); }

 private:
  struct Candidate {
    Place place;
    uint32_t times_tried = 0;
  };

  Candidate& DrawFocus();

  Random random_;
  ChaosPlan plan_;
  std::map<PlaceName, Candidate> candidates_;
};

}  // namespace flakerec::hunt
