#pragma once

#include "recorder/cause/slice.h"

namespace flakerec::cause {

// The results of syscalls that the failure used, and that may be others in another run.
std::vector<Clue> FindOutsideInputs(const History& history, const Slice& slice, CodeFacts& facts);

// Whether its result is that of a wait that has run out.
bool HasTimedOut(const history::Syscall& call);

}  // namespace flakerec::cause
