#include "recorder/record/detach/departure_order.h"

#include <sched.h>

#include <algorithm>
#include <csignal>
#include <map>
#include <set>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/signals/resending.h"

namespace flakerec {
namespace {

using kernel::SignalBit;

// For a thread that is slow to stop or to get a core, or is stuck in the kernel.
constexpr Nanoseconds kPatience = 500 * kMillisecond;

struct Departure {
  Nanoseconds ready_since = 0;
  bool restarts_call = false;
  // Once it is posted.
  int rank = 0;
  int signal = 0;
  uint64_t times_scheduled = 0;
  Nanoseconds awaited_until = 0;
};

uint64_t TakeableSignalsOfProcess(ThreadId thread) {
  return ReadStatusField(thread, "ShdPnd", 16) & ~ReadStatusField(thread, "SigBlk", 16);
}

// The processes that must stay for now.
std::set<ThreadId> UnreadyProcesses(const RecordSession& session) {
  std::set<ThreadId> unready;
  std::map<ThreadId, bool> leaves_with_threads;
  for (const auto& [id, task] : session.tasks) {
    // One that is restarting may have taken a signal, which can only be passed to a traced thread.
    if (CanGoNow(*task) || task->phase() == Phase::kRestarting) unready.insert(task->process->id);
    if (IsOnItsWay(*task)) leaves_with_threads[task->process->id] |= !task->is_leader();
  }
  for (const auto& [child_id, parent_id] : session.parents) {
    const Task* child = session.Find(child_id);
    const Task* parent = session.Find(parent_id);
    if (parent == nullptr || !leaves_with_threads.contains(parent->process->id)) continue;
    // While its parent is stopped, a child's SIGCHLD would go to another thread. And one that
    // shares its memory may attach to it, as LeakSanitizer's does, which fails while we are its
    // tracer.
    if (leaves_with_threads[parent->process->id] ||
        (child != nullptr && child->space == parent->space)) {
      unready.insert(child_id);
    }
  }
  return unready;
}

// Returns the signal for the thread to leave with. One must be pending that no other can take.
int TakeSignal(Task& task) {
  if (task.tracee.RunToStop(ResumeMode::kRun).kind() != Stop::Kind::kSignal) return 0;
  const siginfo_t info = ReadSignal(task);
  task.tracee.WriteSignalInfo(info);
  return info.si_signo;
}

// Only the recorder can give a signal that it has sent again its first sender's details. And one
// that waits for the leader would go to whichever thread left first.
bool MustTakeSignal(const Task& task, bool all_are_stopped) {
  // The kernel may yet drop one of these, or a timer's, and the thread would run on without a stop.
  constexpr uint64_t kJobControl = SignalBit(SIGSTOP) | SignalBit(SIGTSTP) | SignalBit(SIGTTIN) |
                                   SignalBit(SIGTTOU) | SignalBit(SIGCONT);
  return HasResentSignal(task) ||
         (task.is_leader() && all_are_stopped && task.process->timers.empty() &&
          (TakeableSignalsOfProcess(task.id()) & ~kJobControl) != 0);
}

// Threads that go back to sleep send no signal, so they go before those that might. The leader is
// the first of the latter, or of all if a signal may come anyway.
int RankOf(const Task& task) {
  if (!task.is_leader()) return task.state<Departure>().restarts_call ? 1 : 3;
  return !task.process->timers.empty() || TakeableSignalsOfProcess(task.id()) != 0 ? 0 : 2;
}

}  // namespace

void MarkReady(Task& task, bool restarts_call) {
  task.detach = Detach::kReady;
  task.state<Departure>() = {Now(), restarts_call};
}

bool CanGoNow(const Task& task) {
  return task.detach == Detach::kWanted && !task.is_ending() &&
         !(task.call && (task.call->awaits_detach || task.call->transferred != 0 ||
                         (task.call->clone.flags & CLONE_VFORK) != 0));
}

bool IsOnItsWay(const Task& task) {
  return CanGoNow(task) || (task.detach == Detach::kReady && !task.is_ending());
}

void PostDepartures(RecordSession& session) {
  const std::set<ThreadId> unready = UnreadyProcesses(session);
  std::vector<Task*> ready;
  std::map<ThreadId, uint64_t> ready_in_process;
  for (const auto& [id, task] : session.tasks) {
    if (task->detach != Detach::kReady || task->is_ending()) continue;
    if (unready.contains(task->process->id) &&
        Now() - task->state<Departure>().ready_since <= kPatience)
      continue;
    ready.push_back(task.get());
    ++ready_in_process[task->process->id];
  }
  const Nanoseconds deadline = Now() + kPatience;
  for (Task* task : ready) {
    auto& departure = task->state<Departure>();
    const uint64_t thread_count = ReadStatusField(task->id(), "Threads", 10);
    try {
      if (MustTakeSignal(*task, ready_in_process[task->process->id] == thread_count))
        departure.signal = TakeSignal(*task);
    } catch (const TraceeGone&) {
      session.Post(*task, Action::kMarkKilled);
    }
    departure.rank = RankOf(*task);
    departure.times_scheduled = TimesScheduled(task->id());
    departure.awaited_until = thread_count > 1 ? deadline : 0;
  }
  std::ranges::stable_sort(ready, {},
                           [](const Task* task) { return task->state<Departure>().rank; });
  for (Task* task : ready) session.Post(*task, {Action::kDetach, task->state<Departure>().signal});
}

// Until it has run, and the process's signals have gone to the threads that they were for.
void AwaitDeparture(const Task& task) {
  const auto& departure = task.state<Departure>();
  const auto is_behind = [&, thread = task.id()] {
    return (SchedulerState(thread) == 'R' && TimesScheduled(thread) == departure.times_scheduled) ||
           TakeableSignalsOfProcess(thread) != 0;
  };
  while (Now() < departure.awaited_until && is_behind()) sched_yield();
}

}  // namespace flakerec
