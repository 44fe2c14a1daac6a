#include "recorder/record/chaos/choices.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "recorder/record/schedule/waits.h"

namespace flakerec {

void NoteWakeUp(Group& group, std::optional<Address> futex) {
  group.may_have_woken = true;
  if (!futex) return;
  for (const auto& [id, task] : group.members) {
    if (task->call && FutexWaitedOn(*task->call) == futex) task->call->is_seen_asleep = false;
  }
}

void CollectWoken(RecordSession& session, Group& group) {
  if (!std::exchange(group.may_have_woken, false)) return;
  std::vector<ThreadId> unsettled;
  for (const auto& [id, task] : group.members) {
    if (IsWaiting(*task) && !(task->call->is_seen_asleep && FutexWaitedOn(*task->call)))
      unsettled.push_back(id);
  }
  std::ranges::sort(unsettled);
  for (const ThreadId id : unsettled) AwaitSleepOrReturn(session, id);
}

bool MustGiveWay(RecordSession& session, ChaosPolicy& policy, Task& task) {
  CollectWoken(session, *task.group());
  std::vector<ThreadId> threads(task.group()->waiting.begin(), task.group()->waiting.end());
  threads.push_back(task.id());
  return policy.Choose(threads, session.clock.now()).thread != task.id();
}

}  // namespace flakerec
