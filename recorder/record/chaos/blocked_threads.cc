#include "recorder/record/chaos/blocked_threads.h"

#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <utility>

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
  if (!task.space || !is_in_call || !task.call || task.is_parked() ||
      !task.process->timers.empty() || ListensToOutside(*task.process)) {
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
           const char state = task.scheduler_state();
           // A vfork waits uninterruptibly.
           return task.is_ending() ? state == 'Z'
                                   : state == 'S' || (state == 'D' && task.call->clone.flags != 0);
         });
}

}  // namespace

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
