#include "recorder/record/syscalls/signal_calls.h"

#include <sys/syscall.h>

#include <csignal>

#include "recorder/os/proc.h"
#include "recorder/record/signals/delivery.h"
#include "recorder/record/signals/timers.h"
#include "recorder/record/syscalls/restart.h"

namespace flakerec {

void EnterSignalCall(Task& task, Call& call) {
  NoteTimerCall(task, call);
  if (call.number == SYS_rt_sigaction && call.arguments[1] != 0) {
    call.new_action = task.memory().Load<kernel::SignalAction>(call.arguments[1]);
  }
  if (call.number == SYS_rt_tgsigqueueinfo ||
      (call.number == SYS_timer_create &&
       task.memory().Load<sigevent>(call.arguments[1]).sigev_notify == SIGEV_THREAD_ID)) {
    task.process->signals_threads = true;
  }
}

void LeaveSignalCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                     EventBuilder& event) {
  if (call.number == SYS_rt_sigreturn) RecordAllRegisters(task, event);
  if (call.number == SYS_rt_sigreturn || call.number == SYS_rt_sigprocmask) {
    task.blocked_signals = task.tracee.ReadSignalMask();
  } else if (result == 0 && call.new_action) {
    SignalActions& actions = *task.process->actions;
    const uint64_t ignored = actions.IgnoredSignals();
    actions.Set(static_cast<int>(call.arguments[0]), *call.new_action);
    if ((ignored & ~actions.IgnoredSignals()) != 0) RefreshMasks(session, *task.process);
  }
}

void AwaitKill(RecordSession& session, Task& sender) {
  const Call& call = sender.call.value();
  const bool names_process = call.number == SYS_kill || call.number == SYS_rt_sigqueueinfo;
  if (!names_process && call.number != SYS_pidfd_send_signal) return;
  if (static_cast<int>(call.arguments[1]) != SIGKILL) return;
  session.stops.PutBack(sender.tracee.Wait());

  // The number may be a group's, or from another PID namespace, so ask the kernel.
  auto post_if_killed = [&](const Task& task) {
    const bool killed =
        (ReadStatusField(task.id(), "ShdPnd", 16) & kernel::SignalBit(SIGKILL)) != 0;
    if (killed) session.PostKill(*task.process);
    return killed;
  };
  const Task* named =
      names_process ? session.Find(ThreadId{static_cast<int32_t>(call.arguments[0])}) : nullptr;
  if (named != nullptr && post_if_killed(*named)) return;
  for (const auto& [id, task] : session.tasks) {
    if (task->is_leader()) post_if_killed(*task);
  }
}

}  // namespace flakerec
