#include "recorder/record/signals/resending.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <deque>

#include "recorder/os/proc.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/schedule/step.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

struct ResentSignals {
  std::deque<siginfo_t> details;
};

siginfo_t WithFirstSender(Task& task, siginfo_t info) {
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
  const siginfo_t info = WithFirstSender(task, task.tracee.ReadSignalInfo());
  if (info.si_code != SI_TIMER || info.si_timerid != kIntervalTimerId) return info;
  siginfo_t from_kernel{};
  from_kernel.si_signo = info.si_signo;
  from_kernel.si_code = SI_KERNEL;
  return from_kernel;
}

void RestoreResentSignals(Task& task) {
  struct Exchange {
    uint64_t set = 0;
    timespec no_wait{};
    siginfo_t info{};
  };
  const uint64_t place = kInjectionData.value();
  const uint64_t info = place + offsetof(Exchange, info);
  // The test's own filter might kill it for these calls.
  if (task.process->has_own_filter) return;
  for (const siginfo_t& resent : std::deque(task.state<ResentSignals>().details)) {
    const uint64_t bit = kernel::SignalBit(resent.si_signo);
    if (resent.si_signo >= kFirstQueuedSignal ||
        (task.blocked_signals & bit & ReadStatusField(task.id(), "SigPnd", 16)) == 0)
      continue;
    // Only a thread itself may queue a signal with any details. Its ids may be of another
    // namespace.
    const uint64_t process = Inject(task, SYS_getpid, {});
    const uint64_t thread = Inject(task, SYS_gettid, {});
    task.memory().Store(kInjectionData, Exchange{bit});
    if (Inject(task, SYS_rt_sigtimedwait,
               {place, info, place + offsetof(Exchange, no_wait), sizeof bit}) != resent.si_signo)
      continue;
    task.memory().Store(Address(info), WithFirstSender(task, task.memory().Load<siginfo_t>(info)));
    Inject(task, SYS_rt_tgsigqueueinfo,
           {process, thread, static_cast<uint64_t>(resent.si_signo), info});
  }
}

}  // namespace flakerec
