#pragma once

#include "recorder/record/model/session.h"

// A stop of a thread that has lent its kernel thread (schedule/lending.h) is really a stop of
// whichever thread was running on it.
namespace flakerec {

// Reclaims the kernel thread. There is no answer if the stop turns out to be the lender's own.
// Otherwise the turn passes to the thread that was running, and Action::kTakeOverStop is posted.
std::optional<Next> HandleLendersStop(RecordSession& session, Task& lender, const Stop& stop);

// For that action.
Next TakeOverStop(RecordSession& session, Task& task);

}  // namespace flakerec
