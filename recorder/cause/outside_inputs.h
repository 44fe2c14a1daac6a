#pragma once

#include <set>

#include "recorder/cause/slice.h"

namespace flakerec::cause {

// The results of syscalls that the failure used, and that may be others in another run. Those that
// are `deciding` count too, with much doubt.
std::vector<Clue> FindOutsideInputs(const History& history, const Slice& slice, CodeFacts& facts,
                                    const std::set<StepIndex>& deciding);

// Whether its result is that of a wait that has run out.
bool HasTimedOut(const history::Syscall& call);

}  // namespace flakerec::cause
