#pragma once

#include <cstdint>

#include "recorder/os/stops.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Interrupted calls. Under ptrace a thread is woken by signals that it would never notice
// otherwise: ignored ones, SIGCONT, and those that another thread should get. So only a handler may
// end a call early. Otherwise it runs again, or does the rest of its work, and is one call in the
// trace.
namespace flakerec {

// Deals with a stop of a thread in a call, if that needs no turn, and returns whether it did.
bool AdvanceCall(Tree& tree, Task& task, const Stop& stop);

// The mask for a call that any signal would cut short: the thread's own, and the ignored signals.
uint64_t MaskDuringCall(const Task& task, const Call& call);

// The process has stopped ignoring a signal, which its blocked threads may have masked.
void RefreshMasks(Tree& tree, Process& process);

}  // namespace flakerec
