#include "recorder/record/lock_fairness.h"

#include <sys/syscall.h>

#include <cerrno>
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

bool IsFruitlessPoll(uint64_t number, int64_t result) {
  const bool counts_ready = number == SYS_poll || number == SYS_ppoll || number == SYS_select ||
                            number == SYS_pselect6 || number == SYS_epoll_wait ||
                            number == SYS_epoll_pwait || number == SYS_wait4;
  return counts_ready ? result == 0 : result == -EAGAIN && number != SYS_futex;
}

bool SeekFreeLock(Tree& tree, Task& task) {
  SchedulingPolicy& policy = tree.turns.policy();
  if (tree.stopping || !task.has_turn || task.group->holders.size() != 1 ||
      !Turns::HasRival(task) || !policy.SeeksFreeLock(task.id(), task.space->hashing_cost, Now())) {
    return false;
  }
  task.seeks_free_lock = true;
  task.group->slice_over = true;
  // It is reported before any instruction runs.
  Interrupt(task);
  StartRunning(tree, task);
  return true;
}

}  // namespace flakerec
