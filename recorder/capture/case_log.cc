#include "recorder/capture/case_log.h"

#include <algorithm>
#include <utility>

namespace flakerec {

size_t CaseLog::StartCase(std::string name, const Round& round) {
  cases_.push_back({std::move(name), round, Result::kRunning, now_, now_, false, "", false});
  return cases_.size() - 1;
}

void CaseLog::EndCase(size_t index, Result result) {
  Case& ended = cases_[index];
  ended.result = result;
  ended.end = now_;
  if (result == Result::kFailed && !ended.has_failure) {
    AddFailure(index, ended.round, std::nullopt, std::nullopt, "The case failed.");
  } else if (result != Result::kFailed && ended.has_failure) {
    // What looked like a failure was the test's own output, or happened in a forked child.
    std::erase_if(failures_, [&](const Failure& failure) { return failure.case_index == index; });
  }
}

CaseLog::Failure* CaseLog::AddFailure(std::optional<size_t> case_index, const Round& round,
                                      std::optional<std::string> file, std::optional<uint64_t> line,
                                      std::string message) {
  if (case_index) cases_[*case_index].has_failure = true;
  if (failures_.size() == kMaxFailures) return nullptr;
  message.resize(std::min(message.size(), kMaxTextBytes));
  failures_.push_back({{case_index ? cases_[*case_index].name : "", std::move(file), line,
                        std::move(message), Raw(now_.event), round.iteration, round.shuffle_seed},
                       now_,
                       case_index,
                       Cause::kAssertion});
  return &failures_.back();
}

void CaseLog::AddReport(Report report) {
  if (report.cause == Cause::kSignal) {
    const auto signal = last_signals_.find(report.moment.thread);
    if (signal != last_signals_.end()) {
      report.moment = signal->second;
    } else {
      report.cause = Cause::kAssertion;
    }
  }
  const Moment present = std::exchange(now_, report.moment);
  std::optional<size_t> index = LastReportedCase(report.case_name);
  if (!index && !report.case_name.empty()) {
    index = StartCase(std::move(report.case_name), {});
    cases_[*index].is_known_by_failures = true;
  }
  Failure* failure =
      AddFailure(index, {}, std::move(report.file), report.line, std::move(report.message));
  if (failure != nullptr) failure->cause = report.cause;
  if (index) EndCase(*index, Result::kFailed);
  now_ = present;
  has_silent_cases_ = true;
}

void CaseLog::WithdrawReports(const std::string& case_name) {
  if (const auto index = LastReportedCase(case_name)) EndCase(*index, Result::kPassed);
}

std::optional<size_t> CaseLog::LastReportedCase(const std::string& name) const {
  if (cases_.empty()) return std::nullopt;
  const Case& last = cases_.back();
  if (!last.is_known_by_failures || last.result != Result::kFailed || last.name != name)
    return std::nullopt;
  return cases_.size() - 1;
}

void CaseLog::BlameRunningCases(const std::string& ending) {
  for (size_t index = 0; index < cases_.size(); ++index) {
    Case& running = cases_[index];
    if (running.result != Result::kRunning) continue;
    running.end = now_;
    std::string message = "The test " + ending + " in this case.";
    if (!running.last_error_line.empty()) {
      message += "\nLast line on stderr: " + running.last_error_line;
    }
    AddFailure(index, running.round, std::nullopt, std::nullopt, std::move(message));
  }
}

}  // namespace flakerec
