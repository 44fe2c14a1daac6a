#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "traces_schema/address.h"
#include "traces_schema/ids.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// The cases and failures of a test, in the order of its trace.
class CaseLog {
 public:
  static constexpr size_t kMaxFailures = 200;
  static constexpr size_t kMaxTextBytes = 8192;

  enum class Result { kRunning, kPassed, kFailed, kSkipped };
  enum class Cause { kAssertion, kException, kSignal };

  // Where a test program is in --gtest_repeat and --gtest_shuffle.
  struct Round {
    std::optional<uint64_t> iteration;
    std::optional<uint64_t> shuffle_seed;
  };

  // A write of the test, of which one event may hold many, or a signal.
  struct Moment {
    EventNumber event{};
    ThreadId thread{};
    size_t buffered_calls = 0;  // Of the event, up to and including this one.
    uint64_t write = 0;         // Counts all of the trace's, from 1.
    // Unless this is empty, the moment meant is earlier: when that text was put in its buffer.
    AddressRange buffered_text;
    bool is_signal = false;  // And not a write.
  };

  struct Case {
    std::string name;
    Round round;
    Result result = Result::kRunning;
    Moment start;
    Moment end;
    bool has_failure = false;
    std::string last_error_line;
    // Its framework has marked neither, so `start` and `end` are its first and last failures.
    bool is_known_by_failures = false;
  };

  struct Failure {
    Manifest::Failure details;
    Moment moment;
    std::optional<size_t> case_index;
    Cause cause = Cause::kAssertion;
  };

  // A failure from a framework that prints nothing else of a case.
  struct Report {
    std::string case_name;  // Empty outside any case.
    std::optional<std::string> file;
    std::optional<uint64_t> line;
    std::string message;
    Cause cause = Cause::kAssertion;
    Moment moment;
  };

  // Everything that is added from now on happens at `moment`.
  void MoveTo(const Moment& moment) { now_ = moment; }
  const Moment& now() const { return now_; }
  // The thread's handler for a signal is about to run.
  void NoteSignal(const Moment& moment) { last_signals_[moment.thread] = moment; }

  size_t StartCase(std::string name, const Round& round);
  void EndCase(size_t index, Result result);
  // Null if the log is full. The pointer is good until the log next changes.
  Failure* AddFailure(std::optional<size_t> case_index, const Round& round,
                      std::optional<std::string> file, std::optional<uint64_t> line,
                      std::string message);
  void AddReport(Report report);
  // The failures just reported of that case were expected.
  void WithdrawReports(const std::string& case_name);
  // The test's framework does not name the cases that pass, so the log may lack some.
  void NoteSilentCases() { has_silent_cases_ = true; }
  // A case that never ended is a failure too. `ending` says how the test did: "timed out".
  void BlameRunningCases(const std::string& ending);

  std::vector<Case>& cases() { return cases_; }
  std::vector<Failure>& failures() { return failures_; }
  bool has_silent_cases() const { return has_silent_cases_; }

 private:
  std::optional<size_t> LastReportedCase(const std::string& name) const;

  Moment now_;
  std::map<ThreadId, Moment> last_signals_;
  bool has_silent_cases_ = false;
  std::vector<Case> cases_;
  std::vector<Failure> failures_;
};

}  // namespace flakerec
