#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "traces_schema/index.h"
#include "traces_schema/manifest.h"

namespace flakerec {

struct FoundCapture {
  std::string path;  // As `flakerec replay` takes it. Empty if an earlier `collect` dropped it.
  std::string name;
  uint64_t bytes = 0;
  Manifest manifest;
};

struct Findings {
  std::vector<FoundCapture> captures;  // Each one once, oldest first.
  std::vector<Index::Skipped> skipped;
  std::vector<std::string> uncaptured;  // The folders of Bazel's failed runs that have none.
};

// Searches folders, Bazel's test logs and zip files. Throws UnusableTrace if a source itself is
// missing or unusable; what is damaged or stale below one is skipped.
Findings FindCaptures(const std::vector<std::string>& sources);

}  // namespace flakerec
