#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "recorder/capture/run_options.h"
#include "recorder/os/clock.h"
#include "traces_schema/manifest.h"

namespace flakerec::hunt {

struct Options {
  RunOptions run;
  std::optional<uint64_t> runs;
  std::optional<Nanoseconds> time;
  size_t jobs = 1;
  bool shrinks = true;
};

struct Outcome {
  uint64_t runs = 0;
  uint64_t failed_runs = 0;
  Nanoseconds time = 0;  // Until the first failure.
  std::optional<std::string> capture;
  Manifest manifest;
  std::optional<int> interruption;  // A signal.
};

// Runs the test under chaos until it fails, and keeps the simplest run that fails that way.
Outcome Hunt(const Options& options);

}  // namespace flakerec::hunt
