#include "recorder/report/grouping.h"

#include <algorithm>
#include <map>
#include <tuple>

namespace flakerec {
namespace {

// Neither the message, which holds the values of that run, nor the folder of the checkout counts.
auto FailureKey(const Manifest& manifest) {
  const Manifest::Failure first =
      manifest.failures.empty() ? Manifest::Failure() : manifest.failures.front();
  const std::string file = first.file.value_or("");
  const Manifest::Outcome& outcome = manifest.outcome;
  return std::tuple(manifest.test.name, outcome.kind, outcome.signal, outcome.exit_code,
                    first.test_case, file.substr(file.rfind('/') + 1), first.line);
}

// Each shard runs other cases, so a pass of one says nothing about another.
using Shard = std::pair<std::string, std::optional<uint64_t>>;

Shard ShardOf(const FoundCapture& capture) {
  return {capture.manifest.test.name, capture.manifest.test.shard_index};
}

struct Tally {
  uint64_t failed = 0;
  std::map<std::string, uint64_t> passes_by_invocation;

  void Add(const FoundCapture& capture) {
    const Manifest::Test& test = capture.manifest.test;
    const bool passed = capture.manifest.outcome.kind == OutcomeKind::kPassed;
    if (!passed) ++failed;
    uint64_t& passes = passes_by_invocation[test.invocation.value_or(capture.name)];
    passes = std::max({passes, test.passed_runs, uint64_t{passed ? 1U : 0U}});
  }

  uint64_t passed() const {
    uint64_t sum = 0;
    for (const auto& [invocation, passes] : passes_by_invocation) sum += passes;
    return sum;
  }
};

}  // namespace

std::vector<CaptureGroup> GroupCaptures(std::vector<FoundCapture>& captures) {
  std::map<Shard, Tally> tallies;
  std::map<decltype(FailureKey({})), CaptureGroup> by_failure;
  for (FoundCapture& capture : captures) {
    tallies[ShardOf(capture)].Add(capture);
    by_failure[FailureKey(capture.manifest)].captures.push_back(&capture);
  }
  std::vector<CaptureGroup> groups;
  for (auto& [key, group] : by_failure) {
    std::ranges::stable_sort(group.captures, {}, [](const FoundCapture* capture) {
      return std::tuple(capture->path.empty(), !capture->manifest.trace.complete, capture->bytes);
    });
    const FoundCapture& first = *group.captures.front();
    const Tally& tally = tallies[ShardOf(first)];
    group.failed_runs = tally.failed;
    group.passed_runs = tally.passed();
    if (group.passed_runs > 0) group.status = Index::Status::kFlaky;
    if (first.manifest.outcome.kind == OutcomeKind::kPassed) group.status = Index::Status::kPassed;
    groups.push_back(std::move(group));
  }
  std::ranges::stable_sort(groups, {}, [](const CaptureGroup& group) {
    return std::tuple(group.captures.front()->manifest.test.name,
                      group.status == Index::Status::kPassed, -std::ssize(group.captures));
  });
  return groups;
}

const char* StatusLabel(Index::Status status) {
  if (status == Index::Status::kFlaky) return "flaky";
  return status == Index::Status::kPassed ? "passed" : "consistently failing";
}

}  // namespace flakerec
