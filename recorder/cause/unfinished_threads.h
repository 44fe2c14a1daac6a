#pragma once

#include "recorder/cause/clue.h"

namespace flakerec::cause {

// The last step that happened of each thread that was able to go on when another came to `failure`.
std::vector<StepIndex> FindUnfinishedThreads(const History& history, StepIndex failure);

// If the failing thread had only slept, since `start`, while one of those had work left.
std::optional<Clue> FindSleepForThread(const History& history,
                                       const std::vector<StepIndex>& unfinished, StepIndex start,
                                       StepIndex failure, CodeFacts& facts);

}  // namespace flakerec::cause
