#pragma once

#include <vector>

#include "recorder/cause/clue.h"
#include "recorder/explain/explainers.h"
#include "recorder/explain/seeds.h"

namespace flakerec::explain {

struct Analysis {
  size_t program = 0;
  debug::Place place;
  history::History history;
  std::optional<history::StepIndex> failure;
  std::vector<cause::Clue> clues;  // The likeliest first.
  // All that the failure used has been followed to its origin, and every order of threads that it
  // saw was forced.
  bool is_exhaustive = false;
};

// Leaves the inspector at the failure. Throws std::runtime_error if the program cannot be traced.
Analysis Analyse(ExplainContext& context, const Failure& failure);

}  // namespace flakerec::explain
