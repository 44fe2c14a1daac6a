#include "recorder/record/lock_fairness.h"

#include <vector>

#include "recorder/record/running.h"
#include "recorder/record/waits.h"

namespace flakerec {

void AwaitWoken(Tree& tree, Task& task, Address futex) {
  constexpr size_t kMostWaiters = 32;
  std::vector<ThreadId> waiters;
  for (const auto& [id, other] : task.group->members) {
    if (waiters.size() < kMostWaiters && IsWaiting(*other) && FutexWaitedOn(*other->call) == futex)
      waiters.push_back(id);
  }
  for (const ThreadId id : waiters) AwaitSleepOrReturn(tree, id);
}

void YieldAfterCall(Tree& tree, Task& task) {
  SchedulingPolicy& policy = tree.turns.policy();
  if (tree.stopping || !task.has_turn || task.group->holders.size() != 1 ||
      !policy.SeeksFreeLock(task.id(), task.space->hashing_cost, Now())) {
    return Yield(tree, task);
  }
  task.seeks_free_lock = true;
  task.group->slice_over = true;
  // It is reported before any instruction runs.
  Interrupt(task);
  StartRunning(tree, task);
}

}  // namespace flakerec
