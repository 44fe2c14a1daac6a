#include "recorder/os/stops.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/os/descriptor.h"
#include "recorder/os/proc.h"

namespace flakerec {

std::optional<Stop> StopQueue::Reap(int flags) {
  while (true) {
    int status = 0;
    const pid_t thread = waitpid(-1, &status, __WALL | flags);
    if (thread > 0) {
      ++count_;
      return Stop{ThreadId{thread}, status};
    }
    if (thread == 0 || (errno == ECHILD && flags == WNOHANG)) return std::nullopt;
    if (errno != EINTR) ThrowSystemError("cannot wait for a traced thread");
  }
}

Stop::Kind Stop::kind() const {
  if (!WIFSTOPPED(status)) return Kind::kDead;
  switch (status >> 16) {
    case 0:
      return signal() == (SIGTRAP | 0x80) ? Kind::kSyscall : Kind::kSignal;
    case PTRACE_EVENT_SECCOMP:
      return Kind::kSeccomp;
    case PTRACE_EVENT_EXIT:
      return Kind::kExiting;
    case PTRACE_EVENT_EXEC:
      return Kind::kExec;
    case PTRACE_EVENT_STOP:
      return signal() == SIGTRAP ? Kind::kInterrupt : Kind::kGroupStop;
    default:
      return Kind::kSpawn;
  }
}

int Stop::signal() const { return WSTOPSIG(status); }

const std::deque<Stop>& StopQueue::Unhandled() {
  while (const auto stop = Reap(WNOHANG)) kept_.push_back(*stop);
  return kept_;
}

std::optional<Stop> StopQueue::Poll() {
  if (kept_.empty() && std::exchange(may_have_more_, false)) Unhandled();
  if (kept_.empty()) return std::nullopt;
  const Stop stop = kept_.front();
  kept_.pop_front();
  return stop;
}

std::optional<Stop> StopQueue::TakeKept(ThreadId thread) {
  const auto found = std::find_if(kept_.begin(), kept_.end(),
                                  [&](const Stop& stop) { return stop.thread == thread; });
  if (found == kept_.end()) return std::nullopt;
  const Stop stop = *found;
  kept_.erase(found);
  return stop;
}

std::optional<siginfo_t> StopQueue::Await(sigset_t signals, std::optional<Nanoseconds> deadline) {
  if (may_have_more_) return std::nullopt;
  sigaddset(&signals, SIGCHLD);
  const auto signal = AwaitSignal(signals, deadline);
  may_have_more_ = true;
  return signal && signal->si_signo != SIGCHLD ? signal : std::nullopt;
}

std::optional<Stop> StopQueue::WaitFor(ThreadId thread) {
  if (const auto stop = TakeKept(thread)) return stop;
  auto is_exiting = [](const Stop& stop) { return stop.kind() == Stop::Kind::kExiting; };
  for (bool any_exiting = std::any_of(kept_.begin(), kept_.end(), is_exiting); !any_exiting;) {
    const Stop stop = Reap(0).value();
    if (stop.thread == thread) return stop;
    kept_.push_back(stop);
    any_exiting = is_exiting(stop);
  }
  // SIGKILL may have moved the thread to its exit just as we resumed it from some other stop.
  for (bool is_dead = false; !is_dead;) {
    const char state = SchedulerState(thread);
    is_dead = state == 'Z' || state == 'X';
    if (const auto stop = WaitFor(thread, is_dead ? 0 : Now() + 5 * kMillisecond)) return stop;
  }
  return std::nullopt;
}

std::optional<Stop> StopQueue::WaitFor(ThreadId thread, Nanoseconds deadline) {
  if (const auto stop = TakeKept(thread)) return stop;
  sigset_t child_signal;
  sigemptyset(&child_signal);
  sigaddset(&child_signal, SIGCHLD);
  may_have_more_ = true;
  while (true) {
    while (const auto stop = Reap(WNOHANG)) {
      if (stop->thread == thread) return stop;
      kept_.push_back(*stop);
    }
    if (Now() >= deadline) return std::nullopt;
    AwaitSignal(child_signal, deadline);
  }
}

std::optional<siginfo_t> AwaitSignal(const sigset_t& signals, std::optional<Nanoseconds> deadline) {
  const timespec timeout = ToTimespec(deadline ? std::max<Nanoseconds>(*deadline - Now(), 0) : 0);
  siginfo_t info;
  if (sigtimedwait(&signals, &info, deadline ? &timeout : nullptr) < 0) return std::nullopt;
  return info;
}

}  // namespace flakerec
