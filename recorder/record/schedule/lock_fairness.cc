#include "recorder/record/schedule/lock_fairness.h"

#include <utility>
#include <vector>

#include "recorder/record/schedule/waits.h"

namespace flakerec {
namespace {

struct FreeLockSearch {
  bool is_due = false;
};

}  // namespace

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
  SchedulingPolicy& policy = session.turns.policy();
  if (session.stopping || !task.has_turn() || task.group()->holders.size() != 1 ||
      !Turns::HasRival(task) || !policy.SeeksFreeLock(task.id(), task.space->hashing_cost, Now())) {
    return false;
  }
  task.state<FreeLockSearch>().is_due = true;
  task.group()->slice_over = true;
  // It is reported before any instruction runs.
  task.Interrupt();
  return true;
}

bool EndFreeLockSearch(Task& task) {
  return std::exchange(task.state<FreeLockSearch>().is_due, false);
}

}  // namespace flakerec
