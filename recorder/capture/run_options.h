#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/verdict_policy.h"
#include "recorder/record/model/options.h"
#include "recorder/schedule/plan.h"

namespace flakerec {

enum class Keep { kFailures, kAlways };

// How to run one test. docs/commands.md describes each option.
struct RunOptions {
  std::string invoked_as;  // The wrapper's own argv[0], to spell the replay command with.
  std::vector<std::string> command;
  std::optional<std::string> out;
  Keep keep = Keep::kFailures;
  std::optional<std::string> name;
  std::optional<int64_t> timeout_nanoseconds;
  static constexpr int64_t kNoOverheadLimit = INT64_MAX;
  std::optional<int64_t> max_overhead_nanoseconds;
  int64_t max_delay_nanoseconds = INT64_MAX;
  bool chaos = false;
  std::optional<VariationKinds> vary;
  bool names_kinds = true;  // False if `vary` is all of them, or all but some.
  std::optional<uint64_t> seed;
  uint64_t max_size = uint64_t{2} << 30;
  std::vector<std::string> drop_env;
  bool drop_secrets = false;
  std::vector<std::string> skip;
  bool require = false;
  bool syscall_buffer = true;
  bool block_cloning = true;
  bool check_memory = false;
  Clock clock = Clock::kState;
  std::optional<std::string> cache;
  std::optional<std::string> debug_log;
  // For the manifest, from before the test starts.
  std::vector<std::string> warnings;
  // For a hunt. The supervisor calls `on_notes` once the test has ended.
  ChaosPlan plan;
  // As in RecordingOptions.
  bool has_virtual_time = false;
  std::optional<int64_t> time_limit;
  std::optional<int64_t> idle_limit;
  std::function<void(const ChaosNotes&)> on_notes;
  std::shared_ptr<VerdictPolicy> verdict_policy = std::make_shared<VerdictPolicy>();
};

}  // namespace flakerec
