#include "recorder/record/schedule/lock_fairness.h"

#include <vector>

#include "recorder/record/schedule/stepped_search.h"
#include "recorder/record/schedule/waits.h"

namespace flakerec {
void AwaitWoken(RecordSession& session, Task& task, Address futex) {
  constexpr size_t kMostWaiters = 32;  // Each takes a read of /proc.
  std::vector<ThreadId> waiters;
  for (const auto& [id, other] : task.group()->members) {
    if (waiters.size() < kMostWaiters && IsWaiting(*other) && FutexWaitedOn(*other->call) == futex)
      waiters.push_back(id);
  }
  for (const ThreadId id : waiters) AwaitSleepOrReturn(session, id);
}

bool BeginFreeLockSearch(RecordSession& session, Task& task) {
  if (!MaySearchBySteps(session, task) ||
      !session.turns.policy().SeeksFreeLock(task.id(), task.space->hashing_cost, Now())) {
    return false;
  }
  BeginSteppedSearch(task, Seek::kFreeLock);
  return true;
}

}  // namespace flakerec
