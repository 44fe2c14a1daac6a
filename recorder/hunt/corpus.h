#pragma once

#include <deque>

#include "recorder/schedule/plan.h"
#include "recorder/schedule/random.h"

namespace flakerec::hunt {

// Schedules that have reached something new. A bug that needs many exact switches is found a few
// at a time, by beginning like one of these.
class Corpus {
 public:
  void Add(const ChaosPlan& plan, const ChaosNotes& notes, bool has_new_place);
  // Gives the plan a prefix, and the probes that go with it. False if there is none.
  bool Mutate(ChaosPlan& plan, Random& random);

 private:
  struct Entry {
    std::optional<std::set<SiteName>> probed_sites;
    std::vector<Script::Turn> turns;
    double weight = 0;
  };

  std::deque<Entry> entries_;
};

}  // namespace flakerec::hunt
