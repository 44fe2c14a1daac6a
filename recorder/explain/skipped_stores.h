#pragma once

#include "recorder/cause/ordering.h"
#include "recorder/cause/slice.h"
#include "recorder/explain/replay_inspector.h"
#include "recorder/history/retrace.h"

namespace flakerec::explain {

// An experiment, for a failure that may have missed a store which no thread was about to make. It
// gives the load of `sighting` the value from before the store, and lets its thread run on. There
// is a clue if the thread then stores to what the failure used, and did not do so in the replay.
std::optional<cause::Clue> TryOtherOrder(const history::Retraced& retraced,
                                         const cause::Slice& slice,
                                         const cause::Ordering::Sighting& sighting, size_t program,
                                         ReplayInspector& inspector);

}  // namespace flakerec::explain
