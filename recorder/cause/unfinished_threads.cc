#include "recorder/cause/unfinished_threads.h"

#include <sys/syscall.h>

namespace flakerec::cause {

std::vector<StepIndex> FindUnfinishedThreads(const History& history, StepIndex failure) {
  constexpr int kLeastSteps = 20;  // More than a look at a futex takes, and a wait for it again.
  std::vector<StepIndex> last(history.threads.size(), kNoStep);
  std::vector<int> steps_ahead(history.threads.size());
  for (StepIndex at = 0; at < history.steps.size(); ++at) {
    const Step& step = history.steps[at];
    if (at >= history.end_of_replay) {
      steps_ahead[step.thread] += step.kind == Step::Kind::kOperation ? 1 : 0;
    } else if (step.kind == Step::Kind::kOperation || step.kind == Step::Kind::kSyscall ||
               step.kind == Step::Kind::kSpawn) {
      last[step.thread] = at;
    }
  }
  std::vector<StepIndex> unfinished;
  for (size_t thread = 0; thread < last.size(); ++thread) {
    if (thread != history.steps[failure].thread && last[thread] != kNoStep &&
        steps_ahead[thread] >= kLeastSteps)
      unfinished.push_back(last[thread]);
  }
  return unfinished;
}

std::optional<Clue> FindSleepForThread(const History& history,
                                       const std::vector<StepIndex>& unfinished, StepIndex start,
                                       StepIndex failure, CodeFacts& facts) {
  constexpr int kDoubt = 11;  // Nothing shows that the failure has missed that work.
  for (StepIndex at = failure; !unfinished.empty() && at-- > start;) {
    const Step& step = history.steps[at];
    if (step.thread != history.steps[failure].thread) continue;
    if (step.kind == Step::Kind::kWoken || step.kind == Step::Kind::kJoined) break;
    const uint64_t number =
        step.kind == Step::Kind::kSyscallReturn ? history.syscalls[step.index].number : SYS_read;
    if ((number == SYS_nanosleep || number == SYS_clock_nanosleep) && facts.IsTestsOwn(history, at))
      return Clue{Clue::Kind::kUnfinished, kDoubt, {at, unfinished.back(), failure}};
  }
  return std::nullopt;
}

}  // namespace flakerec::cause
