#include "recorder/capture/case_log.h"

#include <algorithm>
#include <utility>

namespace flakerec {

size_t CaseLog::StartCase(std::string name, const Round& round) {
  cases_.push_back({std::move(name), round, Result::kRunning, now_, now_, false, ""});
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
                       case_index});
  return &failures_.back();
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
