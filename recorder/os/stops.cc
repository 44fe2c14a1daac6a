#include "recorder/os/stops.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>

#include "recorder/os/descriptor.h"

namespace flakerec {
namespace {

std::optional<Stop> Reap(int flags) {
  while (true) {
    int status = 0;
    const pid_t thread = waitpid(-1, &status, __WALL | flags);
    if (thread > 0) return Stop{ThreadId{thread}, status};
    if (thread == 0 || (errno == ECHILD && flags == WNOHANG)) return std::nullopt;
    if (errno != EINTR) ThrowSystemError("cannot wait for a traced thread");
  }
}

}  // namespace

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

std::optional<Stop> StopQueue::Poll() {
  if (kept_.empty()) return Reap(WNOHANG);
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

Stop StopQueue::WaitFor(ThreadId thread) {
  if (const auto stop = TakeKept(thread)) return *stop;
  while (true) {
    const Stop stop = Reap(0).value();
    if (stop.thread == thread) return stop;
    kept_.push_back(stop);
  }
}

std::optional<Stop> StopQueue::WaitFor(ThreadId thread, Nanoseconds deadline) {
  if (const auto stop = TakeKept(thread)) return stop;
  sigset_t child_signal;
  sigemptyset(&child_signal);
  sigaddset(&child_signal, SIGCHLD);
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
