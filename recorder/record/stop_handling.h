#pragma once

#include "recorder/os/stops.h"
#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// What each report from the kernel leads to.
namespace flakerec {

void HandleStop(Tree& tree, const Stop& stop);

// The task has just been given its turn.
void TakeTurn(Tree& tree, Task& task);

// Threads have waited long enough for the holders of this turn.
void Hurry(Tree& tree, Group& group);

}  // namespace flakerec
