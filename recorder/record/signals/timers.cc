#include "recorder/record/signals/timers.h"

#include <sys/syscall.h>
#include <sys/time.h>

namespace flakerec {
namespace {

// A POSIX timer goes by its id, and an interval timer by its signal, negated.
int KeyOfIntervalTimer(uint64_t which) {
  return which == ITIMER_REAL ? -SIGALRM : which == ITIMER_VIRTUAL ? -SIGVTALRM : -SIGPROF;
}

}  // namespace

bool IsFromTimer(const siginfo_t& info) {
  return info.si_code == SI_TIMER ||
         (info.si_code == SI_KERNEL &&
          (info.si_signo == SIGALRM || info.si_signo == SIGPROF || info.si_signo == SIGVTALRM));
}

void NoteTimerCall(Task& task, const Call& call) {
  const syscalls::Arguments& arguments = call.arguments;
  // An itimerval has the same layout, as far as a test for zero goes.
  const auto runs = [&](uint64_t setting) {
    return ToNanoseconds(task.memory().Load<itimerspec>(setting).it_value) != 0;
  };
  auto& timers = task.process->timers;
  switch (call.number) {
    case SYS_alarm:
      timers[-SIGALRM] = static_cast<uint32_t>(arguments[0]) != 0;
      break;
    case SYS_setitimer:
      timers[KeyOfIntervalTimer(arguments[0])] = runs(arguments[1]);
      break;
    case SYS_timer_settime:
    case SYS_timer_delete:
      timers[static_cast<int>(arguments[0])] =
          call.number == SYS_timer_settime && runs(arguments[2]);
      break;
    default:
      break;
  }
}

bool IsFromStoppedTimer(const Process& process, const siginfo_t& info) {
  const auto timer =
      process.timers.find(info.si_code == SI_TIMER ? info.si_timerid : -info.si_signo);
  return IsFromTimer(info) && timer != process.timers.end() && !timer->second;
}

}  // namespace flakerec
