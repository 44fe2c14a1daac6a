#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/run_options.h"
#include "recorder/os/clock.h"

namespace flakerec::hunt {

struct Options {
  RunOptions run;
  std::optional<uint64_t> runs;
  std::optional<Nanoseconds> time;
  size_t jobs = 1;
  bool shrinks = true;
  bool splits_cases = true;

  // For a hunt after a known failure: the only GoogleTest case whose failures count, which the
  // test has, and what it needed.
  std::optional<std::string> only_case;
  std::vector<Waypoint> waypoints;
  std::vector<Variation> variations;
  Nanoseconds first_stall = 0;
};

}  // namespace flakerec::hunt
