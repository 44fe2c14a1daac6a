#include "recorder/cli/watchdog.h"

#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>

#include "recorder/capture/console.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/os/folders.h"
#include "recorder/replay/limits.h"

namespace flakerec {
namespace {

constexpr Nanoseconds kLookInterval = 50 * kMillisecond;

std::atomic<const Watchdog*> active_watchdog = nullptr;

void SetTimer(Nanoseconds interval) {
  const timeval time{0, interval / kMicrosecond};
  const itimerval timer{time, time};
  setitimer(ITIMER_REAL, &timer, nullptr);
}

}  // namespace

Watchdog::Watchdog(const Options& options) : scratch_folder_(options.scratch_folder) {
  if (const uint64_t available = memory_.Bytes(); available != UINT64_MAX) {
    const ReplayLimit limit = ReplayLimit::Megabytes(available);
    least_memory_ = available - std::min(available, limit.value() << 20);
    memory_line_ = MessageLine(limit.Refusal());
  }
  if (options.time) {
    const ReplayLimit limit = ReplayLimit::Seconds();
    const Nanoseconds longest = static_cast<Nanoseconds>(limit.value()) * kSecond;
    deadline_ = Now() + std::min(*options.time, longest);
    time_line_ =
        MessageLine(*options.time < longest ? "the capture takes too long" : limit.Refusal());
  }
  active_watchdog = this;
  struct sigaction action {};
  action.sa_handler = Look;
  action.sa_flags = SA_RESTART;
  sigaction(SIGALRM, &action, &old_action_);
  // Whoever started us may have blocked it.
  sigaddset(&action.sa_mask, SIGALRM);
  sigprocmask(SIG_UNBLOCK, &action.sa_mask, nullptr);
  SetTimer(kLookInterval);
}

Watchdog::~Watchdog() {
  SetTimer(0);
  sigaction(SIGALRM, &old_action_, nullptr);
}

void Watchdog::Look(int /*signal*/) {
  const int error = errno;
  const Watchdog& self = *active_watchdog;
  if (self.memory_.Bytes() < self.least_memory_) self.Refuse(self.memory_line_);
  if (self.deadline_ && Now() > *self.deadline_) self.Refuse(self.time_line_);
  errno = error;
}

// The kernel kills the replayed processes when their tracer is gone.
void Watchdog::Refuse(const std::string& line) const {
  // A terminal may be left in the test's colours, or on a line of progress.
  if (isatty(STDERR_FILENO) == 1) WriteFully(STDERR_FILENO, "\x1b[m\r\x1b[K");
  WriteFully(STDERR_FILENO, line);
  if (!scratch_folder_.empty()) RemoveTree(scratch_folder_.c_str());
  _exit(kExitUnusable);
}

}  // namespace flakerec
