#pragma once

#include "recorder/cause/access_index.h"
#include "recorder/cause/ordering.h"

namespace flakerec::cause {

// Accesses of two threads to what the failure used, which could have come in another order.
std::vector<Clue> FindConflicts(const History& history, const Slice& slice,
                                const AccessIndex& index, Ordering& ordering, CodeFacts& facts);

// Loads outside the slice that could have come before the store that they saw, latest first. With
// the older value, such a thread might have made a store that the failure has missed.
std::vector<Ordering::Sighting> FindOpenSightings(const History& history, Ordering& ordering,
                                                  CodeFacts& facts, size_t most);

}  // namespace flakerec::cause
