#include "recorder/record/position/idle_loops.h"

#include <algorithm>
#include <utility>

#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/branch_clock.h"

namespace flakerec {
namespace {

struct IdleState {
  bool is_due = false;
  std::optional<IdleLoop> loop;
};

void SetAllDue(RecordSession& session, bool is_due) {
  for (const auto& [id, task] : session.tasks) task->state<IdleState>().is_due = is_due;
}

}  // namespace

void RequestIdleLoopChecks(RecordSession& session) { SetAllDue(session, true); }

void SetIdleLoopCheckDue(Task& task, bool is_due) { task.state<IdleState>().is_due = is_due; }

bool IsIdleLoopCheckDue(const Task& task) { return task.state<IdleState>().is_due; }

bool IsIdleLoopCheckAwaited(const Group& group) {
  return std::ranges::any_of(group.waiting, [&](ThreadId id) {
    const Task& task = *group.members.at(id);
    return IsIdleLoopCheckDue(task) && task.phase() == Phase::kStopped && !task.is_parked();
  });
}

void CheckForIdleLoop(RecordSession& session, Task& task) {
  auto& [is_due, loop] = task.state<IdleState>();
  // A branch counter would have to follow the steps.
  if (!std::exchange(is_due, false) || IsCounting(task)) return;
  loop = FindIdleLoop(task.tracee, task.memory(), task.space->patches);
  RestoreIgnoredTrap(task);
  // One thread at work is enough to show that the test is.
  if (!loop) SetAllDue(session, false);
}

const std::optional<IdleLoop>& IdleLoopOf(const Task& task) { return task.state<IdleState>().loop; }

void ForgetIdleLoop(Task& task) { task.state<IdleState>().loop.reset(); }

}  // namespace flakerec
