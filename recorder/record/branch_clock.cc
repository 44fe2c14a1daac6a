#include "recorder/record/branch_clock.h"

#include <memory>

#include "recorder/point/branch_point.h"
#include "recorder/point/hardware_counter.h"
#include "recorder/point/stepping_counter.h"
#include "recorder/record/running.h"
#include "recorder/record/signals.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/remote_syscalls.h"

namespace flakerec {
namespace {

template <class Action>
auto WithSteps(Task& task, Action action) {
  const auto result = [&] {
    RemoteSyscalls remote(task.tracee);
    return action(CountedThread{task.tracee, task.memory(), task.space->patches,
                                [&](ResumeMode mode) { return remote.Run(mode); }});
  }();
  RestoreIgnoredTrap(task);
  return result;
}

// A slice of a few steps, which the interrupt ends before any other instruction runs.
void StepThroughSlice(Tree& tree, Task& task) {
  const std::optional<int> steps = tree.turns.policy().SteppedSlice();
  if (steps && Turns::HasRival(task) && WithSteps(task, [&](const CountedThread& thread) {
        return StepPlainly(thread, *task.branches, *steps);
      })) {
    task.group->slice_over = true;
    return Interrupt(task);
  }
  task.branches->NoteFreeRun();
}

}  // namespace

void StartCounting(Tree& tree, Task& task) {
  // Chaos does the work of some instructions itself.
  if (tree.options.clock == Clock::kState || tree.director) return;
  if (tree.options.clock == Clock::kSteppedBranches) {
    if (!task.branches) task.branches = std::make_unique<SteppingCounter>();
    task.branches->Reset();
    return StepThroughSlice(tree, task);
  }
  const CpuCounter& counter = FindCpuCounter();
  if (!counter.event) {
    tree.options.clock = Clock::kState;
    return tree.journal.Warn("--clock=branches had no effect: " + counter.problem);
  }
  if (!task.branches) task.branches = std::make_unique<HardwareCounter>(*counter.event, task.id());
  task.branches->Reset();
}

std::optional<point::Branches> TakeBranchPoint(Task& task, int extra_branches) {
  if (!task.branches || !task.branches->Count()) return std::nullopt;
  // The buffer's code takes other branches in replay.
  if (task.has_unread_calls && task.space->buffer.settings().mode == preload::Mode::kRecord &&
      task.memory().Load<preload::Progress>(kProgressAddress).cursor != 0) {
    return std::nullopt;
  }
  return WithSteps(task, [&](const CountedThread& thread) {
    return TakeBranchPoint(thread, *task.branches, extra_branches);
  });
}

}  // namespace flakerec
