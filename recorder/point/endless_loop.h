#pragma once

#include <optional>

#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "traces_schema/execution_point.h"

namespace flakerec {

// Steps the thread through one turn of the loop that it is in. If the turn changes neither a
// register nor any page that it touches, the thread will spin there until another one runs.
//
// Those pages and the registers then name the moment, however large the rest of memory: a thread
// that has them can never get anywhere else. Otherwise the thread has merely moved on a little.
std::optional<point::State> CaptureEndlessLoop(Tracee& tracee, const Memory& memory,
                                               const CodePatches& patches);

}  // namespace flakerec
