#include "recorder/record/position/branch_clock.h"

#include <memory>

#include "recorder/point/branch_counter.h"
#include "recorder/point/branch_point.h"
#include "recorder/point/hardware_counter.h"
#include "recorder/point/stepping_counter.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/tracee/remote_syscalls.h"

namespace flakerec {
namespace {

struct BranchClock {
  std::unique_ptr<BranchCounter> counter;
};

std::unique_ptr<BranchCounter>& CounterOf(Task& task) { return task.state<BranchClock>().counter; }

auto WithSteps(Task& task, auto action) {
  const auto result = [&] {
    RemoteSyscalls remote(task.tracee);
    return action(CountedThread{task.tracee, task.memory(), task.space->patches,
                                [&](ResumeMode mode) { return remote.Run(mode); }});
  }();
  RestoreIgnoredTrap(task);
  return result;
}

// A slice of a few steps, which the interrupt ends before any other instruction runs.
void StepThroughSlice(RecordSession& session, Task& task) {
  const std::optional<int> steps = session.turns.policy().SteppedSlice();
  if (steps && Turns::HasRival(task) && WithSteps(task, [&](const CountedThread& thread) {
        return StepPlainly(thread, *CounterOf(task), *steps);
      })) {
    task.group()->slice_over = true;
    return task.Interrupt();
  }
  CounterOf(task)->NoteFreeRun();
}

}  // namespace

void StartCounting(RecordSession& session, Task& task, bool takes_signal) {
  if (session.options.clock == Clock::kState) return;
  if (takes_signal) return CounterOf(task).reset();
  if (session.options.clock == Clock::kSteppedBranches) {
    if (!CounterOf(task)) CounterOf(task) = std::make_unique<SteppingCounter>();
    CounterOf(task)->Reset();
    return StepThroughSlice(session, task);
  }
  const CpuCounter& counter = FindCpuCounter();
  if (!counter.event) {
    session.options.clock = Clock::kState;
    return session.journal.Warn("--clock=branches had no effect: " + counter.problem);
  }
  if (!CounterOf(task))
    CounterOf(task) = std::make_unique<HardwareCounter>(*counter.event, task.id());
  CounterOf(task)->Reset();
}

bool IsCounting(Task& task) { return CounterOf(task) != nullptr; }

void NoteFreeRun(Task& task) {
  if (IsCounting(task)) CounterOf(task)->NoteFreeRun();
}

std::optional<point::Branches> TakeBranchPoint(Task& task, int extra_branches) {
  if (!CounterOf(task) || !CounterOf(task)->Count()) return std::nullopt;
  // The buffer's code takes other branches in replay.
  if (const auto progress = ReadBufferProgress(task); progress && progress->cursor != 0)
    return std::nullopt;
  return WithSteps(task, [&](const CountedThread& thread) {
    return TakeBranchPoint(thread, *CounterOf(task), extra_branches);
  });
}

}  // namespace flakerec
