#pragma once

#include <deque>
#include <map>
#include <memory>

#include "recorder/schedule/plan.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// Schedules that have reached something rare. A bug that needs many exact switches is found a few
// at a time, by beginning like one of these.
class Corpus {
 public:
  void Add(const ChaosPlan& plan, const ChaosNotes& notes, Random& random);
  // Gives the plan a prefix, and the probes that go with it. False if there is none.
  bool Mutate(ChaosPlan& plan, Random& random);

 private:
  struct Run {
    std::optional<std::set<SiteName>> probed_sites;
    std::vector<Script::Turn> turns;
  };
  struct Prefix {
    std::shared_ptr<const Run> run;
    size_t turns = 0;
  };
  struct Destination {
    SiteName site{};
    uint64_t times_reached = 0;
    uint64_t times_tried = 0;
    Prefix prefix;
    size_t places_passed = SIZE_MAX;  // On the way there.
  };

  const Prefix* DrawRarePlace(Random& random);

  std::optional<Script> Alternate(const Run& run, Random& random) const;

  std::map<PlaceName, Destination> places_;
  std::deque<Prefix> novelties_;  // The latest that have met a new situation.
};

}  // namespace flakerec::hunt
