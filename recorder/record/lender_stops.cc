#include "recorder/record/lender_stops.h"

#include <algorithm>
#include <array>
#include <csignal>

#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/schedule/lending.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/syscalls/traced_call.h"
#include "recorder/x86/code_patterns.h"

namespace flakerec {
namespace {

struct TakenStop {
  enum class Kind { kCall, kFault, kInterrupt } kind = Kind::kInterrupt;
};

// The kernel sends these to the thread that it takes to be running.
bool IsForRunningThread(const siginfo_t& info) {
  const int signal = info.si_signo;
  return info.si_code == SI_KERNEL
             ? signal == SIGPROF || signal == SIGVTALRM || signal == SIGXCPU
             : (signal == SIGPIPE || signal == SIGXFSZ) && info.si_code == SI_USER;
}

// A buffered write has raised it, perhaps for another thread than the lender, who would keep it.
bool HasSignalFromWrite(const Task& lender) {
  const uint64_t pending = lender.tracee.PendingSignals(false);
  return std::ranges::any_of(std::array{SIGPIPE, SIGXFSZ}, [&](int signal) {
    const uint64_t bit = kernel::SignalBit(signal);
    return (pending & bit) != 0 && (lender.tracee.ReadSignalMask() & bit) == 0 &&
           !lender.process->actions->LeavesNoTrace(signal);
  });
}

// For a signal that has stopped the lender while `running` was running.
TakenStop::Kind PassOnSignal(Task& lender, Task& running, const siginfo_t& info, bool is_call) {
  if (is_call || IsFault(info)) HideOwnTrap(lender, info.si_signo);
  if (is_call) {
    if (!IsOwnCallTrap(info)) SendAgain(lender, info);
    return TakenStop::Kind::kCall;
  }
  if (!IsFault(info)) {
    const bool is_blocked = (running.blocked_signals & kernel::SignalBit(info.si_signo)) != 0;
    SendAgain(IsForRunningThread(info) && !is_blocked ? running : lender, info);
    return TakenStop::Kind::kInterrupt;
  }
  // The instruction runs again, so that the kernel raises the fault in the right thread.
  const Registers registers = running.tracee.registers();
  const std::optional<Address> breakpoint = arch::BreakpointAddress(info, registers);
  if (breakpoint && running.memory().Load<uint8_t>(*breakpoint) == arch::kBreakpoint) {
    running.tracee.set_ip(*breakpoint);
  } else if (info.si_signo == SIGTRAP) {
    SendAgain(running, info);
  }
  // The buffer's code cannot go on, but the thread can be taken out of it.
  return kBufferCodeRange.Contains(registers.ip()) ? TakenStop::Kind::kInterrupt
                                                   : TakenStop::Kind::kFault;
}

}  // namespace

std::optional<Next> HandleLendersStop(RecordSession& session, Task& lender, const Stop& stop) {
  std::optional<siginfo_t> signal;
  if (stop.kind() == Stop::Kind::kSignal) signal = lender.tracee.ReadSignalInfo();
  if (stop.kind() == Stop::Kind::kGroupStop) lender.tracee.set_owes_group_stop(true);
  const bool is_call =
      stop.kind() == Stop::Kind::kSeccomp || (signal && IsCaughtCall(lender, *signal));
  if (!signal && !is_call) {
    lender.NoteInterruptAnswered();
    // The signal belongs with the registers, and the stop for it comes at once.
    if (IsPastDispatchedCall(lender) || lender.tracee.HasPendingFault() ||
        HasSignalFromWrite(lender))
      return Action::kKeepRunning;
  }
  // These concern no thread in particular, and a SIGSTOP that was sent again could undo a SIGCONT.
  if (signal && !is_call && !IsFault(*signal) &&
      lender.process->actions->LeavesNoTrace(signal->si_signo)) {
    lender.process->woken_at = Now();
    return Next(Action::kKeepRunning, signal->si_signo);
  }

  Task& running = Reclaim(session, lender);
  if (&running == &lender) return std::nullopt;
  using Kind = TakenStop::Kind;
  running.state<TakenStop>().kind = signal
                                        ? PassOnSignal(lender, running, ReadSignal(lender), is_call)
                                    : is_call ? Kind::kCall
                                              : Kind::kInterrupt;
  running.NoteRunBy(lender);
  session.turns.Pass(lender, running);
  session.Post(lender, Action::kYield);
  session.Post(running, Action::kTakeOverStop);
  return Action::kNone;
}

Next TakeOverStop(RecordSession& session, Task& task) {
  switch (task.state<TakenStop>().kind) {
    case TakenStop::Kind::kCall:
      return EnterCall(session, task, Call::Origin::kTrap);
    case TakenStop::Kind::kFault:
      return Action::kKeepRunning;
    case TakenStop::Kind::kInterrupt:
      break;
  }
  return session.scheduler->OnInterrupt(task, session.stopping || task.detach == Detach::kWanted);
}

}  // namespace flakerec
