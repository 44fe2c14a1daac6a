#pragma once

#include <functional>
#include <stdexcept>
#include <string>

#include "recorder/history/history.h"
#include "recorder/os/clock.h"

namespace flakerec::history {

struct RetraceRequest {
  std::string trace_folder;
  debug::Program program;
  debug::Place failure;
  bool runs_ahead = true;  // All threads but the one that ran last.
  std::function<void(EventNumber)> on_event;
};

struct Retraced {
  History history;
  Address room;  // For another Tracer in the same program.
};

// Replays the trace twice, and traces as much of the way to the failure as takes seconds, or a few
// times a replay. Throws Diverged, UnusableTrace, or std::runtime_error if it cannot trace the
// program. Meanwhile it reaps every child of this process.
Retraced Retrace(const RetraceRequest& request);

}  // namespace flakerec::history
