#pragma once

#include <set>

#include "recorder/debug/state_points.h"
#include "recorder/os/clock.h"

namespace flakerec::history {

// What a plain replay shows of how to trace a program.
struct Survey {
  EventNumber first_traced{};
  EventNumber first_read{};      // Before it, the middle of each long run is skipped.
  std::set<Address> sites;       // Of the points that are found by their state.
  Address room;                  // For a Tracer.
  Nanoseconds reading_time = 0;  // From `first_read` on.
};

Survey MakeSurvey(TraceReader trace, const debug::Program& program,
                  const debug::StatePoints& points, EventNumber last);

}  // namespace flakerec::history
