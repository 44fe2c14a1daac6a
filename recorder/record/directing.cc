#include "recorder/record/directing.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "preload/layout.h"
#include "recorder/os/proc.h"
#include "recorder/record/probing.h"
#include "recorder/record/running.h"
#include "recorder/record/threads.h"
#include "recorder/record/waits.h"

namespace flakerec {
namespace {

using syscalls::Topic;

// Linux wakes the thread that has waited longest. Moving some waiters to another word and back
// puts them last.
void ChooseWaiter(Tree& tree, Task& task, Call& call) {
  uint64_t waiters = 0;
  for (const auto& [id, other] : task.group->members) {
    if (!IsWaiting(*other) || FutexWaitedOn(*other->call) != Address(call.arguments[0])) continue;
    other->call->is_seen_asleep = false;
    ++waiters;
  }
  if (waiters <= static_cast<uint32_t>(call.arguments[2]) ||
      call.origin == Call::Origin::kEntryStop)
    return;
  const uint64_t passed_over = tree.director->Draw(task.id(), waiters);
  if (passed_over == 0) return;
  const uint64_t requeue = FUTEX_REQUEUE | (call.arguments[1] & FUTEX_PRIVATE_FLAG);
  Inject(task, SYS_futex, {call.arguments[0], requeue, 0, passed_over, preload::kDataAddress});
  Inject(task, SYS_futex, {preload::kDataAddress, requeue, 0, passed_over, call.arguments[0]});
  call.origin = Call::Origin::kTrap;
  call.must_reissue = true;
}

void ForgetChangedCode(const Task& task, const Call& call) {
  const bool names_range = call.number == SYS_munmap || call.number == SYS_mprotect ||
                           call.number == SYS_pkey_mprotect || call.number == SYS_madvise ||
                           call.number == SYS_mremap || call.number == SYS_mmap;
  if (names_range && call.arguments[0] != 0)
    ForgetProbes(task, {Address(call.arguments[0]), RoundUpToPage(call.arguments[1])});
  if (call.number == SYS_mremap)
    ForgetProbes(task, {Address(call.arguments[4]), RoundUpToPage(call.arguments[2])});
}

// At a syscall, whose event shows the thread there.
bool GivesWayAt(Tree& tree, Task& task, const Step& step) {
  ChaosPolicy& director = *tree.director;
  director.Arrive(task.id(), step, Now());
  director.NoteEvent(task.id(), tree.journal.latest_event());
  if (!MustGiveWay(tree, task)) return false;
  director.NoteSwitch(task.id(), Now());
  return true;
}

}  // namespace

void DirectCall(Tree& tree, Task& task, Call& call) {
  if (FutexWokenBy(call)) ChooseWaiter(tree, task, call);
  if (call.behavior->topic == Topic::kMemory) {
    ForgetChangedCode(task, call);
  } else {
    task.group->may_have_woken = true;
  }
  if (IsSpawning(call.number) && (ReadCloneArguments(task, call).flags & CLONE_VM) == 0)
    LiftProbes(task);
  if (Group& group = *task.group; call.blocks && (group.deadline || group.slice_over))
    group.remainder = {task.id(), Now(), group.slice_over ? Now() : group.deadline.value()};
  if (const auto sleep = call.blocks ? SleepOf(task, call) : std::nullopt)
    tree.director->NoteSleep(task.id(), *sleep, tree.journal.latest_event(), Now());
}

void DirectSliceEnd(Tree& tree, Task& task) {
  // On a busy machine, a slice may pass with next to nothing done.
  constexpr Nanoseconds kLeast = 50 * kMicrosecond;
  if (!task.has_turn || !Turns::MustYield(task)) return;
  const Nanoseconds now = CpuTimeOf(task.process->id);
  const Nanoseconds computed = now - std::exchange(task.cpu_time_at_slice, now);
  tree.director->NoteSliceEnd(task.id(), std::max(computed, kLeast));
  task.unexplored_frames = std::max(task.unexplored_frames, Task::Frames::kOwn);
  Turns::Renew(task);
}

bool DirectReturn(Tree& tree, Task& task, uint64_t number, Topic topic) {
  if (tree.tasks.size() == 1) return false;
  const bool is_inward = topic == Topic::kMemory || topic == Topic::kThreads ||
                         number == SYS_rt_sigprocmask || number == SYS_rt_sigaction;
  Step step{SiteName{number}, is_inward ? Sharing::kPrivate : Sharing::kPossible};
  step.is_milestone = IsSpawning(number);
  DirectSliceEnd(tree, task);
  return GivesWayAt(tree, task, step);
}

bool DirectProcessEnd(Tree& tree, Task& task) {
  CollectWoken(tree, *task.group);
  Step step{SiteName{SYS_exit_group}, Sharing::kPossible};
  step.ends_process = true;
  return Turns::HasRival(task) && GivesWayAt(tree, task, step);
}

void DirectExit(Tree& tree, const Task& task) {
  tree.director->NoteExit(task.id());
  if (task.space && task.space->probed) task.space->probed->breakpoints.Forget(task.id());
  if (!task.group) return;
  task.group->may_have_woken = true;
  for (const auto& [id, other] : task.group->members) {
    if (other->call && FutexWaitedOn(*other->call) == task.cleared_at_exit)
      other->call->is_seen_asleep = false;
  }
}

bool MustGiveWay(Tree& tree, Task& task) {
  CollectWoken(tree, *task.group);
  std::vector<ThreadId> threads(task.group->waiting.begin(), task.group->waiting.end());
  threads.push_back(task.id());
  return tree.director->Choose(threads, Now()).thread != task.id();
}

void CollectWoken(Tree& tree, Group& group) {
  if (!std::exchange(group.may_have_woken, false)) return;
  std::vector<ThreadId> unsettled;
  for (const auto& [id, task] : group.members) {
    if (IsWaiting(*task) && !(task->call->is_seen_asleep && FutexWaitedOn(*task->call)))
      unsettled.push_back(id);
  }
  std::ranges::sort(unsettled);
  for (const ThreadId id : unsettled) AwaitSleepOrReturn(tree, id);
}

}  // namespace flakerec
