#pragma once

#include <set>

#include "recorder/cause/code_facts.h"

namespace flakerec::cause {

// A slice has only what ran, and so misses a branch that skipped a store. These are the returns,
// in [start, end), of the syscalls that may have led to one: errors that any code but the C library
// has acted on, and readings of clocks and random values that the user's own code has.
std::set<StepIndex> FindDecidingInputs(const History& history, StepIndex start, StepIndex end,
                                       CodeFacts& facts);

}  // namespace flakerec::cause
