#include "recorder/record/schedule/waits.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>

namespace flakerec {

bool IsWaiting(const Task& task) {
  return task.phase() == Phase::kInCall && task.call && task.call->blocks && !task.is_parked();
}

void AwaitSleepOrReturn(RecordSession& session, ThreadId id) {
  // A thread that has just been woken gets a core within a few of the kernel's slices.
  const Nanoseconds deadline = Now() + 20 * kMillisecond;
  for (Task* task = session.Find(id); task != nullptr && IsWaiting(*task) && Now() < deadline;
       task = session.Find(id)) {
    const char state = task->scheduler_state();
    if (state == 'R') {
      sched_yield();
      continue;
    }
    task->call->is_seen_asleep = state == 'S';
    const auto stop = state == 't' ? session.stops.WaitFor(id, Now() + kMillisecond) : std::nullopt;
    if (!stop) return;
    // Anything else may concern more than this thread, and is for the main loop.
    if (stop->kind() != Stop::Kind::kSyscall && stop->kind() != Stop::Kind::kSeccomp)
      return session.stops.PutBack(*stop);
    session.handle_stop(*stop);
  }
}

}  // namespace flakerec
