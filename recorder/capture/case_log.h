#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "traces_schema/ids.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// The cases and failures of a test, in the order of its trace.
class CaseLog {
 public:
  static constexpr size_t kMaxFailures = 200;
  static constexpr size_t kMaxTextBytes = 8192;

  enum class Result { kRunning, kPassed, kFailed, kSkipped };

  // Where a test program is in --gtest_repeat and --gtest_shuffle.
  struct Round {
    std::optional<uint64_t> iteration;
    std::optional<uint64_t> shuffle_seed;
  };

  // A write of the test. One event may hold many.
  struct Moment {
    EventNumber event{};
    ThreadId thread{};
    size_t buffered_calls = 0;  // Of the event, up to and including this one.
    uint64_t write = 0;         // Counts all of the trace's, from 1.
  };

  struct Case {
    std::string name;
    Round round;
    Result result = Result::kRunning;
    Moment start;
    Moment end;
    bool has_failure = false;
    std::string last_error_line;
  };

  struct Failure {
    Manifest::Failure details;
    Moment moment;
    std::optional<size_t> case_index;
  };

  // Everything that is added from now on happens at `moment`.
  void MoveTo(const Moment& moment) { now_ = moment; }

  size_t StartCase(std::string name, const Round& round);
  void EndCase(size_t index, Result result);
  // Null if the log is full. The pointer is good until the log next changes.
  Failure* AddFailure(std::optional<size_t> case_index, const Round& round,
                      std::optional<std::string> file, std::optional<uint64_t> line,
                      std::string message);
  // A case that never ended is a failure too. `ending` says how the test did: "timed out".
  void BlameRunningCases(const std::string& ending);

  std::vector<Case>& cases() { return cases_; }
  std::vector<Failure>& failures() { return failures_; }

 private:
  Moment now_;
  std::vector<Case> cases_;
  std::vector<Failure> failures_;
};

}  // namespace flakerec
