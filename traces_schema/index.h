#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "traces_schema/manifest.h"

namespace flakerec {

inline constexpr uint64_t kIndexSchemaVersion = 1;
inline constexpr std::string_view kIndexName = "index.json";
inline constexpr uint64_t kMaxIndexBytes = uint64_t{256} << 20;

// What `flakerec collect` has gathered. index.schema.json describes each field.
struct Index {
  enum class Status { kConsistentlyFailing, kFlaky, kPassed };

  struct Run {
    std::string name;
    std::optional<std::string> path;  // Both are missing if the capture was dropped.
    std::optional<std::string> replay_command;
    uint64_t bytes = 0;
    bool complete = true;
    std::string started;
    Manifest::Test test;
    Manifest::Ci ci;
  };

  // The first that `explain` finds in a group's first capture.
  struct Cause {
    std::string kind;
    bool is_observed = false;
    std::string text;
    std::optional<std::string> file;
    std::optional<uint64_t> line;
  };

  // The runs of one test that failed in one way.
  struct Group {
    std::string test;
    Status status = Status::kConsistentlyFailing;
    uint64_t failed_runs = 0;  // Both count the whole test, in all of its groups.
    uint64_t passed_runs = 0;
    Manifest::Outcome outcome;
    std::optional<Manifest::Failure> failure;
    std::vector<Run> captures;
    std::vector<Run> dropped;
    std::optional<Cause> cause = std::nullopt;
    std::optional<std::string> not_explained = std::nullopt;  // Why not.
  };

  struct Skipped {
    std::string path;
    std::string reason;
  };

  uint64_t max_bytes = 0;
  std::vector<Group> groups;
  std::vector<Skipped> skipped;
  std::vector<std::string> uncaptured;
};

std::string FormatIndex(const Index& index);
// Throws UnusableTrace.
Index ParseIndex(std::string_view text);

}  // namespace flakerec
