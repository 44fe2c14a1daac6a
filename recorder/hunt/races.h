#pragma once

#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "recorder/schedule/plan.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// Aims a run at each pair of accesses that has been seen to race: one thread is held at its access,
// while the other comes to its own. The pair may race only with some addresses, so that run has the
// layout of the one that showed it.
class Races {
 public:
  void Add(const ChaosNotes& notes);
  // Returns false once all have been tried. The latest goes first, as the rarest to be seen.
  bool Aim(ChaosPlan& plan);
  // The sites of that many pairs, or fewer.
  std::set<SiteName> DrawSites(size_t pairs, Random& random) const;

 private:
  struct Attempt {
    Race race;
    Place hold;
    std::optional<Variation> layout;
  };

  std::set<std::pair<Race, bool>> known_;  // With whether its layout can be had again.
  std::vector<Race> all_;
  std::vector<Attempt> untried_;
};

}  // namespace flakerec::hunt
