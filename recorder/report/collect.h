#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "recorder/capture/opened_capture.h"
#include "recorder/os/clock.h"
#include "traces_schema/index.h"

namespace flakerec {

inline constexpr const char* kPageName = "index.html";

struct Overview {
  std::string html;  // A capture's part of the page.
  std::optional<Index::Cause> cause;
  std::optional<std::string> not_explained;
};

struct CollectOptions {
  std::vector<std::string> sources;
  std::string out;
  uint64_t max_bytes = uint64_t{500} << 20;
  Nanoseconds explain_time = 120 * kSecond;  // A job's last step must not take long.
  std::string workspace;                     // Of the CI job, for annotations.
  // For a capture and its path below `out`. Nothing else reads its events.
  std::function<Overview(const OpenedCapture&, const std::string&)> make_overview;
};

// Copies captures into one folder, and writes its index, page, summary and annotations. Captures
// that are there already stay, and count against the budget.
Index Collect(const CollectOptions& options);

}  // namespace flakerec
