#include "recorder/record/signals/holding.h"

#include <algorithm>
#include <unordered_set>
#include <utility>

#include "recorder/record/position/buffering.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/signals/timers.h"

namespace flakerec {
namespace {

// Signals then take at most a fifth of a thread's time.
constexpr int kRunPerCost = 4;

struct HeldSignal {
  std::optional<siginfo_t> signal;
  bool came_first = false;  // It must be delivered ahead of the thread's next call.
  Nanoseconds until = 0;
  std::optional<uint64_t> mask_before_holding;  // Until the thread's next stop.

  Nanoseconds timer_delivery_cost = 0;  // Zero if the last signal was no timer's.
  Nanoseconds timers_quiet_until = 0;
  std::optional<Nanoseconds> in_timer_handler_since;
  bool has_left_timer_handler = false;  // And has made no call since.
};

struct HoldingThreads : std::unordered_set<ThreadId> {};

// Whether the kernel would have merged `info` with the signal that is held.
bool Repeats(const siginfo_t& held, const siginfo_t& info) {
  if (held.si_signo != info.si_signo) return false;
  return info.si_code == SI_TIMER ? held.si_code == SI_TIMER && held.si_timerid == info.si_timerid
                                  : info.si_signo < kFirstQueuedSignal;
}

}  // namespace

// A handler blocks its own signal. Natively it would have returned long before the next tick.
bool IsBusyWithLastTick(const Task& task, const siginfo_t& info) {
  const auto& held = task.state<HeldSignal>();
  constexpr Nanoseconds kLongestHandler = 500 * kMillisecond;  // Or it has left by longjmp.
  return IsFromTimer(info) &&
         (held.mask_before_holding ||
          (held.in_timer_handler_since && Now() - *held.in_timer_handler_since < kLongestHandler));
}

bool HoldSignal(RecordSession& session, Task& task, siginfo_t& info) {
  auto& held = task.state<HeldSignal>();
  const AddressSpace& space = *task.space;
  const bool repeats = held.signal && Repeats(*held.signal, info);
  if (repeats) {
    if (info.si_code == SI_TIMER) info.si_overrun += held.signal->si_overrun + 1;
    held.signal.reset();
  }
  if (IsFromStoppedTimer(*task.process, info)) return false;
  // In the buffer, and before a thread has moved, a signal needs no hash.
  const bool has_moved = !task.IsUnmoved();
  const bool in_buffer = kBufferCodeRange.Contains(task.tracee.registers().ip());
  // On a busy machine, the quiet time may be over before the thread has had a core.
  if (!has_moved && held.has_left_timer_handler) NoteReturnFromHandler(task);
  Nanoseconds until = IsFromTimer(info) ? held.timers_quiet_until : 0;
  if (has_moved && space.is_costly_to_hash() &&
      (IsFromTimer(info) || info.si_signo < kFirstQueuedSignal)) {
    until = std::max(until, space.hashed_at + kRunPerCost * space.hashing_cost);
  }
  if (held.signal || in_buffer || Now() >= until ||
      task.process->actions->DispositionOf(info.si_signo) != Disposition::kHandle) {
    return false;
  }
  held.signal = info;
  held.until = until;
  // A tick that was due only because the last one took so long belongs later than the next call.
  if (!repeats) {
    held.came_first =
        (Now() >= held.timers_quiet_until || !IsFromTimer(info)) && !task.process->has_own_filter;
  }
  session.state<HoldingThreads>().insert(task.id());
  // If ticks come faster than the thread wakes, each would stop it before its first instruction.
  if (repeats && IsFromTimer(info)) {
    held.mask_before_holding = task.tracee.ReadSignalMask();
    task.tracee.WriteSignalMask(*held.mask_before_holding | kernel::SignalBit(info.si_signo));
  }
  if (held.came_first || held.mask_before_holding) RequestStopAtNextCall(task);
  return true;
}

void UnmaskHeldSignal(Task& task) {
  auto& held = task.state<HeldSignal>();
  if (const auto mask = std::exchange(held.mask_before_holding, std::nullopt))
    task.tracee.WriteSignalMask(*mask);
}

bool HoldsSignal(const Task& task) { return task.state<HeldSignal>().signal.has_value(); }

bool HoldsEarlierSignal(const Task& task) {
  const auto& held = task.state<HeldSignal>();
  return held.signal && held.came_first;
}

void NoteDelivery(Task& task, const siginfo_t& info, Nanoseconds cost) {
  auto& held = task.state<HeldSignal>();
  constexpr Nanoseconds kCostOfStops =
      100 * kMicrosecond;  // The kernel's part, which `cost` lacks.
  held.timer_delivery_cost = IsFromTimer(info) ? cost + kCostOfStops : 0;
  held.timers_quiet_until = Now() + kRunPerCost * held.timer_delivery_cost;
  held.has_left_timer_handler = false;
  if (IsFromTimer(info)) held.in_timer_handler_since = Now();
}

void NoteReturnFromHandler(Task& task) {
  auto& held = task.state<HeldSignal>();
  held.timers_quiet_until = Now() + kRunPerCost * held.timer_delivery_cost;
  held.has_left_timer_handler = held.timer_delivery_cost != 0;
  held.in_timer_handler_since.reset();
}

void NoteCallAfterHandler(Task& task) { task.state<HeldSignal>().has_left_timer_handler = false; }

void ReleaseHeldSignal(Task& task) {
  auto& held = task.state<HeldSignal>();
  if (const auto info = std::exchange(held.signal, std::nullopt)) SendAgain(task, *info);
}

std::optional<Nanoseconds> ReviewHeldSignals(RecordSession& session) {
  std::optional<Nanoseconds> next;
  std::erase_if(session.state<HoldingThreads>(), [&](ThreadId id) {
    Task* task = session.Find(id);
    if (task == nullptr || task->phase() != Phase::kRunning) return true;
    const auto& held = task->state<HeldSignal>();
    if (!held.signal) return true;
    if (Now() >= held.until) task->Interrupt();
    // Another stop may swallow the interrupt.
    next = Earlier(next, held.until > Now() ? held.until : Now() + kMillisecond);
    return false;
  });
  return next;
}

}  // namespace flakerec
