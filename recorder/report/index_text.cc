#include "recorder/report/index_text.h"

#include <algorithm>
#include <map>

#include "recorder/report/markup.h"

namespace flakerec {

std::string DescribeIndex(const Index& index) {
  uint64_t runs = 0;
  std::map<std::string, bool> always_fails;
  for (const Index::Group& group : index.groups) {
    if (group.status == Index::Status::kPassed) continue;
    runs += group.captures.size() + group.dropped.size();
    always_fails[group.test] |= group.status == Index::Status::kConsistentlyFailing;
  }
  const std::string uncaptured =
      index.uncaptured.empty()
          ? ""
          : CountText(index.uncaptured.size(), "failed run") + " with no capture";
  if (runs == 0) return uncaptured.empty() ? "no failed runs" : uncaptured;
  const size_t failing =
      std::ranges::count_if(always_fails, [](const auto& test) { return test.second; });
  return CountText(runs, "failed run") + " of " + CountText(always_fails.size(), "test") + ": " +
         std::to_string(always_fails.size() - failing) + " flaky, " + std::to_string(failing) +
         " consistently failing" + (uncaptured.empty() ? "" : "; " + uncaptured);
}

std::string DescribeDropped(const Index& index) {
  uint64_t count = 0;
  uint64_t bytes = 0;
  for (const Index::Group& group : index.groups) {
    count += group.dropped.size();
    for (const Index::Run& run : group.dropped) bytes += run.bytes;
  }
  if (count == 0) return "";
  return "dropped " + CountText(count, "capture") + " (" + SizeText(bytes) +
         ") to keep to the size budget of " + SizeText(index.max_bytes);
}

std::string AdviseOnUncaptured(const Index& index) {
  if (index.uncaptured.empty()) return "";
  return "if tests ran remotely, their captures are still there: add "
         "--remote_download_regex='.*/test\\.outputs/.*' to bazel test, or before Bazel 7 "
         "--remote_download_outputs=all. Otherwise --run_under did not name the wrapper, or "
         "test.log says why it did not record";
}

std::string DescribeRate(const Index::Group& group) {
  return "failed " + std::to_string(group.failed_runs) + " of " +
         CountText(group.failed_runs + group.passed_runs, "run");
}

std::string DescribeCause(const Index::Cause& cause) {
  return (cause.is_observed ? "Cause: " : "Suspected cause: ") + cause.text +
         (cause.file ? ", at " + *cause.file + ":" + std::to_string(cause.line.value_or(0)) : "");
}

}  // namespace flakerec
