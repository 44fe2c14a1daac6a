#pragma once

#include "recorder/probe/probe_map.h"
#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

// A CPU lets a thread's later loads run while its stores still wait in a buffer, where no other
// thread sees them. Here a thread is stepped from a store to such a load, and then gives way with
// its stores undone. They are made again, in their order, before it goes on.
namespace flakerec {

// For a thread that has come to that step. There is an answer if it has been moved.
std::optional<Next> ConsiderHidingStore(RecordSession& session, ChaosPolicy& policy, Task& task,
                                        const Probe& probe, const Step& step);

// By any thread of its group.
bool AreStoresHidden(const Task& task);

}  // namespace flakerec
