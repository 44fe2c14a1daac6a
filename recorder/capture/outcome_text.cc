#include "recorder/capture/outcome_text.h"

#include <sys/wait.h>

#include "recorder/syscalls/names.h"

namespace flakerec {

std::string DescribeWaitStatus(int wait_status) {
  if (WIFSIGNALED(wait_status)) return "was killed by " + SignalName(WTERMSIG(wait_status));
  return "exited with code " + std::to_string(WEXITSTATUS(wait_status));
}

std::string DescribeOutcome(const Manifest::Outcome& outcome) {
  switch (outcome.kind) {
    case OutcomeKind::kPassed:
      return "passed";
    case OutcomeKind::kTimeout:
      return "timed out";
    case OutcomeKind::kDeadlock:
      return "deadlocked";
    case OutcomeKind::kFailed:
    case OutcomeKind::kCrashed:
      break;
  }
  return DescribeWaitStatus(W_EXITCODE(outcome.exit_code.value_or(0), outcome.signal.value_or(0)));
}

std::string DescribePlace(const Manifest::Failure& failure) {
  std::string text = failure.test_case;
  if (!failure.file) return text;
  text += (text.empty() ? "" : " at ") + *failure.file;
  return failure.line ? text + ":" + std::to_string(*failure.line) : text;
}

std::string DescribeEnding(const Manifest& manifest) {
  std::string outcome = DescribeOutcome(manifest.outcome);
  const std::vector<Manifest::Failure>& failures = manifest.failures;
  if (failures.empty()) return outcome;
  std::string text = DescribePlace(failures.front());
  if (text.empty()) text = failures.front().message.substr(0, failures.front().message.find('\n'));
  if (failures.size() > 1) text += ", and " + std::to_string(failures.size() - 1) + " more";
  return outcome + " (" + text + ")";
}

}  // namespace flakerec
