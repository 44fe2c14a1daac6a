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

}  // namespace flakerec
