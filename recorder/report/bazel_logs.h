#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

// The folder of one test target in bazel-testlogs.
namespace flakerec {

struct BazelRun {
  std::string folder;
  // The outputs of its failed attempts, and then its own. They need not exist.
  std::vector<std::string> attempt_outputs;
  std::string outputs;
  std::optional<uint64_t> shard_index;
  bool reports_pass = false;
  bool reports_failure = false;  // Of any attempt.
  // Bazel leaves behind the folders of earlier runs with other numbers of shards or runs.
  bool is_stale = false;
};

struct BazelTarget {
  std::vector<BazelRun> runs;  // None for any other folder.
  std::vector<std::string> other_names;
};

BazelTarget ReadBazelTarget(const std::string& folder);

}  // namespace flakerec
