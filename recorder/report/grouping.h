#pragma once

#include <vector>

#include "recorder/report/find_captures.h"
#include "traces_schema/index.h"

namespace flakerec {

// The captures of one test that failed in one way.
struct CaptureGroup {
  Index::Status status = Index::Status::kConsistentlyFailing;
  uint64_t failed_runs = 0;  // Of the whole test.
  uint64_t passed_runs = 0;
  std::vector<FoundCapture*> captures;  // The one that is most worth keeping first.
};

// By test, and then the most frequent first. The groups point into `captures`.
std::vector<CaptureGroup> GroupCaptures(std::vector<FoundCapture>& captures);

// "flaky", "consistently failing" or "passed".
const char* StatusLabel(Index::Status status);

}  // namespace flakerec
