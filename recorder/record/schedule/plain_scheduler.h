#pragma once

#include <memory>

#include "recorder/record/model/session.h"

namespace flakerec {

// Scheduling without --chaos: as cheap as it can be, and random enough not to hide a race.
std::unique_ptr<Scheduler> MakePlainScheduler(RecordSession& session);

}  // namespace flakerec
