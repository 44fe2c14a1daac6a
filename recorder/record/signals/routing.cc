#include "recorder/record/signals/routing.h"

#include <sys/syscall.h>

#include "recorder/os/proc.h"
#include "recorder/record/signals/holding.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/signals/timers.h"

namespace flakerec {
namespace {

Task* PreferredThread(const RecordSession& session, const Task& task, const siginfo_t& info) {
  const int signal = info.si_signo;
  if (signal == SIGCHLD && info.si_code > 0) {
    const auto parent = session.parents.find(ThreadId{info.si_pid});
    return parent == session.parents.end() ? nullptr : session.Find(parent->second);
  }
  const bool is_for_process =
      (info.si_code == SI_USER && signal != SIGPIPE && signal != SIGXFSZ) ||
      (info.si_code == SI_KERNEL && (signal == SIGALRM || signal == SIGINT || signal == SIGHUP ||
                                     signal == SIGQUIT || signal == SIGWINCH)) ||
      ((info.si_code == SI_TIMER || info.si_code == SI_QUEUE) && !task.process->signals_threads);
  return is_for_process ? session.Find(task.process->id) : nullptr;
}

uint64_t BlockedNow(const Task& task) {
  // Calls such as ppoll have a mask of their own. sigtimedwait would take our copy of the signal.
  const bool may_differ = task.call && task.call->blocks && !task.call->masks_ignored_signals &&
                          task.call->number != SYS_rt_sigtimedwait;
  // A running thread may have changed its mask in the buffer.
  return may_differ || task.phase() == Phase::kRunning ? ReadStatusField(task.id(), "SigBlk", 16)
                                                       : task.blocked_signals;
}

}  // namespace

bool ForwardSignal(RecordSession& session, Task& task, const siginfo_t& info) {
  Task* preferred = PreferredThread(session, task, info);
  if (preferred == nullptr || preferred == &task || preferred->process != task.process ||
      preferred->is_ending() ||
      ((BlockedNow(*preferred) & kernel::SignalBit(info.si_signo)) != 0 &&
       !IsBusyWithLastTick(*preferred, info))) {
    return false;
  }
  // On a busy machine, this thread may have taken it long ago. It counts as a missed tick.
  if (!IsFromStoppedTimer(*task.process, info)) SendAgain(*preferred, info);
  return true;
}

}  // namespace flakerec
