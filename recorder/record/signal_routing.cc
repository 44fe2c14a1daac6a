#include "recorder/record/signal_routing.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/buffering.h"
#include "recorder/record/running.h"
#include "recorder/syscalls/kernel_types.h"

namespace flakerec {
namespace {

using kernel::SignalBit;

// The kernel's, below which signals of one number merge. glibc's SIGRTMIN is higher.
constexpr int kFirstQueuedSignal = 32;

constexpr int kRunPerCost = 4;

bool IsFromTimer(const siginfo_t& info) {
  return info.si_code == SI_TIMER ||
         (info.si_code == SI_KERNEL &&
          (info.si_signo == SIGALRM || info.si_signo == SIGPROF || info.si_signo == SIGVTALRM));
}

Task* PreferredThread(const Tree& tree, const Task& task, const siginfo_t& info) {
  const int signal = info.si_signo;
  if (signal == SIGCHLD && info.si_code > 0) {
    const auto parent = tree.parents.find(ThreadId{info.si_pid});
    return parent == tree.parents.end() ? nullptr : tree.Find(parent->second);
  }
  const bool is_for_process =
      (info.si_code == SI_USER && signal != SIGPIPE && signal != SIGXFSZ) ||
      (info.si_code == SI_KERNEL && (signal == SIGALRM || signal == SIGINT || signal == SIGHUP ||
                                     signal == SIGQUIT || signal == SIGWINCH)) ||
      ((info.si_code == SI_TIMER || info.si_code == SI_QUEUE) && !task.process->signals_threads);
  return is_for_process ? tree.Find(task.process->id) : nullptr;
}

uint64_t BlockedNow(const Task& task) {
  // Calls such as ppoll have a mask of their own. sigtimedwait would take our copy of the signal.
  const bool may_differ = task.call && task.call->blocks && !task.call->masks_ignored_signals &&
                          task.call->number != SYS_rt_sigtimedwait;
  // A running thread may have changed its mask in the buffer.
  return may_differ || task.phase == Task::Phase::kRunning
             ? ReadStatusField(task.id(), "SigBlk", 16)
             : task.blocked_signals;
}

// A handler blocks its own signal. Natively it would have returned long before the next tick.
bool IsBusyWithLastTick(const Task& task, const siginfo_t& info) {
  constexpr Nanoseconds kLongestHandler = 500 * kMillisecond;
  return IsFromTimer(info) &&
         (task.mask_before_holding ||
          (task.in_timer_handler_since && Now() - *task.in_timer_handler_since < kLongestHandler));
}

// Whether the kernel would have merged `info` with the signal that is held.
bool Repeats(const siginfo_t& held, const siginfo_t& info) {
  if (held.si_signo != info.si_signo) return false;
  return info.si_code == SI_TIMER ? held.si_code == SI_TIMER && held.si_timerid == info.si_timerid
                                  : info.si_signo < kFirstQueuedSignal;
}

}  // namespace

void SendAgain(Task& task, const siginfo_t& info) {
  auto is_same = [&](const siginfo_t& other) { return other.si_signo == info.si_signo; };
  if (info.si_signo < kFirstQueuedSignal) std::erase_if(task.forwarded_signals, is_same);
  task.forwarded_signals.push_back(info);
  syscall(SYS_tgkill, Raw(task.process->id), Raw(task.id()), info.si_signo);
}

bool HasResentSignal(const Task& task) {
  uint64_t resent = 0;
  for (const siginfo_t& info : task.forwarded_signals) resent |= SignalBit(info.si_signo);
  resent &= ~task.blocked_signals;
  return resent != 0 && (ReadStatusField(task.id(), "SigPnd", 16) & resent) != 0;
}

bool ForwardSignal(Tree& tree, Task& task, const siginfo_t& info) {
  Task* preferred = PreferredThread(tree, task, info);
  if (preferred == nullptr || preferred == &task || preferred->process != task.process ||
      preferred->is_ending() ||
      ((BlockedNow(*preferred) & SignalBit(info.si_signo)) != 0 &&
       !IsBusyWithLastTick(*preferred, info))) {
    return false;
  }
  SendAgain(*preferred, info);
  return true;
}

siginfo_t ReadSignal(Task& task) {
  siginfo_t info = task.tracee.ReadSignalInfo();
  // A sender outside the thread's PID namespace shows as zero.
  if (task.forwarded_signals.empty() || info.si_code != SI_TKILL ||
      (info.si_pid != getpid() && info.si_pid != 0)) {
    return info;
  }
  auto& forwarded = task.forwarded_signals;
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

bool HoldSignal(Tree& tree, Task& task, siginfo_t& info) {
  const AddressSpace& space = *task.space;
  const bool repeats = task.held_signal && Repeats(*task.held_signal, info);
  if (repeats) {
    if (info.si_code == SI_TIMER) info.si_overrun += task.held_signal->si_overrun + 1;
    task.held_signal.reset();
  }
  if (IsFromTimer(info) && task.ticks_not_to_hold > 0) {
    --task.ticks_not_to_hold;
    return false;
  }
  // In the buffer, and before a thread has moved, a signal needs no hash.
  const bool has_moved = !IsUnmoved(task);
  const bool in_buffer = kBufferCodeRange.Contains(task.tracee.registers().ip());
  // On a busy machine, the quiet time may be over before the thread has had a core.
  if (!has_moved && task.has_left_timer_handler) NoteReturnFromHandler(task);
  Nanoseconds until = IsFromTimer(info) ? task.timers_quiet_until : 0;
  if (has_moved && space.is_costly_to_hash() &&
      (IsFromTimer(info) || info.si_signo < kFirstQueuedSignal)) {
    until = std::max(until, space.hashed_at + kRunPerCost * space.hashing_cost);
  }
  if (task.held_signal || in_buffer || Now() >= until ||
      task.process->actions->DispositionOf(info.si_signo) != Disposition::kHandle) {
    return false;
  }
  task.held_signal = info;
  task.held_until = until;
  // A tick that was due only because the last one took so long belongs later than the next call.
  if (!repeats) {
    task.held_signal_came_first = Now() >= task.timers_quiet_until || !IsFromTimer(info);
    task.held_signal_came_first = task.held_signal_came_first && !task.process->has_own_filter;
  }
  tree.holding_signals.insert(task.id());
  // If ticks come faster than the thread wakes, each would stop it before its first instruction.
  if (repeats && IsFromTimer(info)) {
    task.mask_before_holding = task.tracee.ReadSignalMask();
    task.tracee.WriteSignalMask(*task.mask_before_holding | SignalBit(info.si_signo));
  }
  if (task.held_signal_came_first || task.mask_before_holding) RequestStopAtNextCall(task);
  KeepRunning(task);
  return true;
}

void UnmaskHeldSignal(Task& task) {
  if (const auto mask = std::exchange(task.mask_before_holding, std::nullopt))
    task.tracee.WriteSignalMask(*mask);
}

void NoteDelivery(Task& task, const siginfo_t& info, Nanoseconds cost) {
  constexpr Nanoseconds kCostOfStops = 100 * kMicrosecond;
  task.timer_delivery_cost = IsFromTimer(info) ? cost + kCostOfStops : 0;
  task.timers_quiet_until = Now() + kRunPerCost * task.timer_delivery_cost;
  task.has_left_timer_handler = false;
  if (IsFromTimer(info)) task.in_timer_handler_since = Now();
}

void NoteReturnFromHandler(Task& task) {
  task.timers_quiet_until = Now() + kRunPerCost * task.timer_delivery_cost;
  task.has_left_timer_handler = task.timer_delivery_cost != 0;
  task.in_timer_handler_since.reset();
}

void NoteTimerChange(Task& task) {
  // One that we have sent again, and one of the kernel's.
  task.ticks_not_to_hold = 2;
}

void ReleaseHeldSignal(Task& task) {
  if (const auto info = std::exchange(task.held_signal, std::nullopt)) SendAgain(task, *info);
}

std::optional<Nanoseconds> ReviewHeldSignals(Tree& tree) {
  std::optional<Nanoseconds> next;
  std::erase_if(tree.holding_signals, [&](ThreadId id) {
    Task* task = tree.Find(id);
    if (task == nullptr || task->phase != Task::Phase::kRunning || !task->held_signal) return true;
    if (Now() >= task->held_until) Interrupt(*task);
    // Another stop may swallow the interrupt.
    next = Earlier(next, task->held_until > Now() ? task->held_until : Now() + kMillisecond);
    return false;
  });
  return next;
}

}  // namespace flakerec
