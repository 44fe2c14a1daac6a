#pragma once

#include "recorder/cause/clue.h"
#include "recorder/cause/ordering.h"

namespace flakerec::cause {

// For a thread that waited on a condition variable at `until`, for ever or until it timed out: a
// notification that came before, and of which it has seen no trace, or one that went to another
// thread.
std::optional<Clue> FindLostWakeUp(const History& history, const Ordering& ordering,
                                   ThreadIndex waiter, StepIndex until);

}  // namespace flakerec::cause
