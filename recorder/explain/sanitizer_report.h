#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/explain/explanation.h"

namespace flakerec::explain {

struct SanitizerReport {
  std::string title;  // "ThreadSanitizer: data race"
  // A frame with no symbols has its module, and for an address the offset in that.
  std::vector<Stack> stacks;
};

// Where the first report in a test's output starts.
std::optional<size_t> FindSanitizerReport(std::string_view output);
// Of one that starts there. The runtime's own frames are left out.
SanitizerReport ParseSanitizerReport(std::string_view text);

}  // namespace flakerec::explain
