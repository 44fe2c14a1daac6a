#pragma once

#include <vector>

#include "recorder/cause/control_flow.h"

namespace flakerec::cause {

// Which steps of different threads were in order, and which had to be.
class Ordering {
 public:
  enum class Bond {
    kSynchronised,  // C++'s "happens before". In another run, a lock may be taken the other way.
    kForced,        // By spawns, joins and waits for the other's progress, and so in every run.
  };

  // A load of what another thread has stored.
  struct Sighting {
    StepIndex store;
    StepIndex load;
    bool is_awaited;
  };

  Ordering(const History& history, CodeFacts& facts, ControlFlow& flow);

  // True as well once the questions have taken too long, so that nothing is reported unchecked.
  bool Precedes(StepIndex earlier, StepIndex later, Bond bond);
  // An atomic access, or one by a runtime's own means of synchronising.
  bool IsAtomic(StepIndex access);
  // How many steps its thread has taken from the one to the other.
  uint32_t OwnSteps(StepIndex from, StepIndex to) const { return counts_[to] - counts_[from]; }

  const std::vector<Sighting>& sightings() const { return sightings_; }

 private:
  struct Edge {
    StepIndex from;
    StepIndex to;
    bool is_forced;
  };
  class Builder;

  const History& history_;
  CodeFacts& facts_;
  std::vector<Edge> edges_;  // In the order of their ends.
  std::vector<Sighting> sightings_;
  std::vector<uint32_t> counts_;
  int64_t budget_ = 200'000'000;  // Edges to look at: about a second.
};

}  // namespace flakerec::cause
