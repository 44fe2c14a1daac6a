#include "recorder/record/schedule/waits.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>

#include "recorder/os/proc.h"

namespace flakerec {

bool IsWaiting(const Task& task) {
  return task.phase() == Phase::kInCall && task.call && task.call->blocks && !task.is_parked();
}

std::optional<ChaosThread::Sleep> SleepOf(const Task& task, const Call& call) {
  constexpr int64_t kMaxSeconds = 1000;  // As good as for ever, and no overflow.
  const syscalls::Arguments& arguments = call.arguments;
  const auto in = [](Nanoseconds length, bool is_timeout) {
    return length > 0 ? std::optional(ChaosThread::Sleep{Now() + length, is_timeout})
                      : std::nullopt;
  };
  // With a `clock`, the time is absolute.
  const auto read = [&](uint64_t pointer, std::optional<clockid_t> clock = std::nullopt,
                        int64_t unit = 1) -> Nanoseconds {
    const auto time = task.memory().Load<timespec>(pointer);
    const Nanoseconds base = clock ? Now(*clock) : 0;
    if (time.tv_sec < 0 || time.tv_sec - base / kSecond > kMaxSeconds ||
        static_cast<uint64_t>(time.tv_nsec) >= kSecond) {
      return 0;
    }
    return time.tv_sec * kSecond + time.tv_nsec * unit - base;
  };
  switch (call.number) {
    case SYS_nanosleep:
      return in(read(arguments[0]), false);
    case SYS_clock_nanosleep:
      return in((arguments[1] & TIMER_ABSTIME) != 0
                    ? read(arguments[2], static_cast<clockid_t>(arguments[0]))
                    : read(arguments[2]),
                false);
    case SYS_futex:
      if (!FutexWaitedOn(call) || arguments[3] == 0) return std::nullopt;
      if ((arguments[1] & FUTEX_CMD_MASK) == FUTEX_WAIT) return in(read(arguments[3]), true);
      return in(read(arguments[3],
                     (arguments[1] & FUTEX_CLOCK_REALTIME) != 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC),
                true);
    case SYS_poll:
      return in(static_cast<int32_t>(arguments[2]) * kMillisecond, arguments[1] != 0);
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
      return in(static_cast<int32_t>(arguments[3]) * kMillisecond, true);
    case SYS_ppoll:
      return in(read(arguments[2]), arguments[1] != 0);
    case SYS_select:
      return in(read(arguments[4], std::nullopt, kMicrosecond), arguments[0] != 0);
    case SYS_pselect6:
      return in(read(arguments[4]), arguments[0] != 0);
    default:
      return std::nullopt;
  }
}

void AwaitSleepOrReturn(RecordSession& session, ThreadId id) {
  // A thread that has just been woken gets a core within a few of the kernel's slices.
  const Nanoseconds deadline = Now() + 20 * kMillisecond;
  for (Task* task = session.Find(id); task != nullptr && IsWaiting(*task) && Now() < deadline;
       task = session.Find(id)) {
    const char state = SchedulerState(id);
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
