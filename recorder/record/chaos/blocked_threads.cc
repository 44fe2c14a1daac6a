#include "recorder/record/chaos/blocked_threads.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/memory/outside_sharing.h"

namespace flakerec {
namespace {

// A signal from outside the test could start such a handler, which could release a thread. SIGINT
// and SIGTERM are how a runner gives up, and glibc keeps the first two real-time signals.
bool ListensToOutside(const Process& process) {
  constexpr int kFirstFreeSignal = 34;
  for (int signal = 1; signal <= kernel::kLastSignal; ++signal) {
    const bool is_message = signal == SIGUSR1 || signal == SIGUSR2 || signal == SIGHUP ||
                            signal == SIGIO || signal == SIGALRM || signal >= kFirstFreeSignal;
    if (is_message && process.actions->DispositionOf(signal) == Disposition::kHandle) return true;
  }
  return false;
}

bool WaitsForTestAlone(const RecordSession& session, const Task& task) {
  if (task.phase() == Phase::kExited) return task.is_leader();
  const bool is_in_call = task.phase() == Phase::kInCall || task.phase() == Phase::kRestarting;
  if (!task.space || !is_in_call || !task.call || task.is_parked() || task.process->has_set_timer ||
      ListensToOutside(*task.process)) {
    return false;
  }
  const Call& call = *task.call;
  if (call.number == SYS_wait4 || call.number == SYS_waitid ||
      (call.clone.flags & CLONE_VFORK) != 0)
    return true;
  const std::optional<Address> word = FutexWaitedOn(call);
  if (!word || call.arguments[3] != 0) return false;
  const FileRegion* region = task.space->files.At(*word);
  return region == nullptr || !region->shared ||
         (!region->file->descriptor.valid() && !MayShareWithOutside(session));
}

bool AreAllStuck(const RecordSession& session) {
  const auto all = [&](auto test) {
    return std::ranges::all_of(session.tasks,
                               [&](const auto& entry) { return test(*entry.second); });
  };
  return session.detached.empty() && session.journal.active() &&
         all([&](const Task& task) { return WaitsForTestAlone(session, task); }) &&
         !all([](const Task& task) { return task.is_ending(); }) && all([](const Task& task) {
           const char state = SchedulerState(task.id());
           // A vfork waits uninterruptibly.
           return task.is_ending() ? state == 'Z'
                                   : state == 'S' || (state == 'D' && task.call->clone.flags != 0);
         });
}

}  // namespace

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

// Two looks, with no event between them, as a thread may wake just after it is looked at.
bool DeadlockWatch::IsDeadlocked(RecordSession& session) {
  constexpr Nanoseconds kBetweenLooks = 10 * kMillisecond;
  const bool all_wait = std::ranges::all_of(
      session.tasks, [&](const auto& entry) { return WaitsForTestAlone(session, *entry.second); });
  const EventNumber earlier_event = std::exchange(latest_event_, session.journal.latest_event());
  if (!all_wait || earlier_event != latest_event_) {
    next_look_ = all_wait ? std::optional(Now() + kBetweenLooks) : std::nullopt;
    was_stuck_ = false;
    return false;
  }
  if (next_look_ && Now() < *next_look_) return false;
  next_look_ = Now() + kBetweenLooks;
  const bool is_stuck = AreAllStuck(session) && session.stops.Unhandled().empty();
  return std::exchange(was_stuck_, is_stuck) && is_stuck;
}

}  // namespace flakerec
