#pragma once

#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

// Which threads ChaosPolicy may choose from. One that has just been woken must be among them, or
// the kernel's timing would decide what a seed does.
namespace flakerec {

// Something may have woken members of the group, and above all those that wait on `futex`.
void NoteWakeUp(Group& group, std::optional<Address> futex);

// Waits until each of those is asleep again, or wants its turn.
void CollectWoken(RecordSession& session, Group& group);

// For a thread that has its turn, and has come to a step.
bool MustGiveWay(RecordSession& session, ChaosPolicy& policy, Task& task);

}  // namespace flakerec
