#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "recorder/hunt/options.h"
#include "recorder/os/clock.h"
#include "traces_schema/manifest.h"

namespace flakerec::hunt {

struct Outcome {
  uint64_t runs = 0;
  uint64_t failed_runs = 0;
  Nanoseconds time = 0;  // Until the first failure.
  std::optional<std::string> capture;
  Manifest manifest;
  std::string output;  // The test's, in the run that failed.

  // How thorough it has been.
  size_t cases = 0;
  uint64_t fewest_runs = 0;  // Of any one case.
  std::vector<std::string> cases_not_run;
  bool has_put_aside = false;  // A run that took long has been stopped.
  Nanoseconds longest_stall = 0;
  uint64_t other_failures = 0;     // Than of Options::only_case.
  uint64_t runs_at_waypoints = 0;  // That have come to them all, in any order.
  uint64_t runs_along_waypoints = 0;
  // These are made only if no recorded run fails.
  uint64_t unrecorded_runs = 0;
  uint64_t failed_unrecorded_runs = 0;

  std::optional<int> interruption;  // A signal.
};

// Runs the test under chaos until it fails, and keeps the simplest run that fails that way.
Outcome Hunt(const Options& options);

}  // namespace flakerec::hunt
