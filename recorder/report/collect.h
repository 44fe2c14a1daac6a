#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "recorder/capture/opened_capture.h"
#include "traces_schema/index.h"

namespace flakerec {

inline constexpr const char* kPageName = "index.html";

struct CollectOptions {
  std::vector<std::string> sources;
  std::string out;
  uint64_t max_bytes = uint64_t{500} << 20;
  std::string workspace;  // Of the CI job, for annotations.
  // A capture's part of the page. Nothing else reads its events.
  std::function<std::string(const OpenedCapture&)> overview_html;
};

// Copies captures into one folder, and writes its index, page, summary and annotations. Captures
// that are there already stay, and count against the budget.
Index Collect(const CollectOptions& options);

}  // namespace flakerec
