#pragma once

#include <vector>

#include "recorder/cause/slice.h"
#include "recorder/explain/replay_inspector.h"

namespace flakerec::explain {

struct Failure {
  size_t program = 0;
  debug::Place place;
  bool is_hang = false;
  bool is_exception = false;  // Its place is then the report, after the throw.
};

// The steps at which a failure shows, the most telling first. The inspector is at its place.
std::vector<cause::Seed> FindSeeds(const history::History& history, const Failure& failure,
                                   ReplayInspector& inspector);

}  // namespace flakerec::explain
