#include "recorder/record/signals/resending.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <deque>

#include "recorder/os/proc.h"
#include "recorder/schedule/step.h"

namespace flakerec {
namespace {

struct ResentSignals {
  std::deque<siginfo_t> details;
};

}  // namespace

void SendAgain(Task& task, const siginfo_t& info) {
  auto is_same = [&](const siginfo_t& other) { return other.si_signo == info.si_signo; };
  if (info.si_signo < kFirstQueuedSignal)
    std::erase_if(task.state<ResentSignals>().details, is_same);
  task.state<ResentSignals>().details.push_back(info);
  syscall(SYS_tgkill, Raw(task.process->id), Raw(task.id()), info.si_signo);
}

bool HasResentSignal(const Task& task) {
  uint64_t resent = 0;
  for (const siginfo_t& info : task.state<ResentSignals>().details)
    resent |= kernel::SignalBit(info.si_signo);
  resent &= ~task.blocked_signals;
  return resent != 0 && (ReadStatusField(task.id(), "SigPnd", 16) & resent) != 0;
}

siginfo_t ReadSignal(Task& task) {
  siginfo_t info = task.tracee.ReadSignalInfo();
  auto& forwarded = task.state<ResentSignals>().details;
  // A sender outside the thread's PID namespace shows as zero.
  if (forwarded.empty() || info.si_code != SI_TKILL ||
      (info.si_pid != getpid() && info.si_pid != 0)) {
    return info;
  }
  const auto original =
      std::find_if(forwarded.begin(), forwarded.end(),
                   [&](const siginfo_t& other) { return other.si_signo == info.si_signo; });
  if (original != forwarded.end()) {
    info = *original;
    // The details of a merged signal stay, as there is no telling whether another copy is pending.
    if (info.si_signo >= kFirstQueuedSignal) forwarded.erase(original);
  }
  return info;
}

}  // namespace flakerec
