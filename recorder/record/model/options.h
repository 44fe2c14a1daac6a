#pragma once

#include <csignal>
#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>

#include "recorder/schedule/plan.h"

namespace flakerec {

// What names the moment of a preemption or a signal.
enum class Clock {
  kState,
  kBranches,         // The CPU's count, if that passes a self-test.
  kSteppedBranches,  // A count by single steps, over tiny slices. For testing the former.
};

struct RecordingOptions {
  bool syscall_buffer = true;
  bool is_always_kept = false;  // Even if the test passes.
  bool check_memory = false;    // Store memory hashes with every event.
  std::optional<ChaosPlan> chaos;
  uint64_t seed = 0;
  // Recording::Run returns at the end of the test's set-up, for forks to go on from there. Of
  // `chaos`, only the start conditions apply until then.
  bool stops_after_set_up = false;
  bool has_virtual_time = false;
  // In virtual nanoseconds, after which Recording::Run returns as at its deadline. The second holds
  // only for a test that does nothing but time out again and again.
  std::optional<int64_t> time_limit;
  std::optional<int64_t> idle_limit;
  Clock clock = Clock::kState;
  std::optional<std::string> cache_folder;
  int debug_log = -1;  // A descriptor.
  // Once it has added about this many nanoseconds to the test, recording stops.
  std::optional<int64_t> max_overhead;
  // The longest that a thread may be held while a core is free, in nanoseconds.
  int64_t max_delay = INT64_MAX;
  // Signals that make Recording::Run return when this process gets them. The caller blocks them,
  // and SIGCHLD, before it starts a recording.
  sigset_t wake_signals{};
  // The answer to a test that asks where its capture will be.
  std::function<std::string()> locate_capture;
};

// This machine does not let us record. No part of the test has run.
class RecordingUnavailable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace flakerec
