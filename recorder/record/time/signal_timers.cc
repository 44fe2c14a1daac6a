#include "recorder/record/time/signal_timers.h"

#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <map>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/record/time/virtual_timer.h"

namespace flakerec {
namespace {

struct SignalTimer {
  clockid_t clock = CLOCK_MONOTONIC;
  int signal = SIGALRM;  // Zero if it sends none.
  sigval value{};
  std::optional<ThreadId> thread = std::nullopt;
  std::weak_ptr<AddressSpace> space = {};  // An exec deletes a POSIX timer.
  std::optional<VirtualTimer> running = std::nullopt;
  uint64_t missed = 0;  // Ticks that have found its signal still pending.
  int overruns = 0;     // Of its latest signal.
};

// By process and id.
struct SignalTimers : std::map<std::pair<ThreadId, int>, SignalTimer> {};

// From the entry of a call that sets a timer until its exit.
struct NewSetting {
  std::optional<VirtualTimer> running;
};

Nanoseconds UnitOf(int id) { return id == kIntervalTimerId ? kMicrosecond : 1; }

// The one that the call sets or asks about, if it is virtual.
std::pair<int, SignalTimer*> TimerOf(RecordSession& session, const Task& task, const Call& call) {
  auto& timers = session.state<SignalTimers>();
  const auto id = static_cast<int>(call.arguments[0]);
  if (call.number == SYS_alarm ||
      ((call.number == SYS_setitimer || call.number == SYS_getitimer) && id == ITIMER_REAL))
    return {kIntervalTimerId, &timers[{task.process->id, kIntervalTimerId}]};
  const bool names_timer = call.number == SYS_timer_settime || call.number == SYS_timer_gettime ||
                           call.number == SYS_timer_getoverrun || call.number == SYS_timer_delete;
  const auto found = names_timer && id >= 0 ? timers.find({task.process->id, id}) : timers.end();
  const bool is_known = found != timers.end() && found->second.space.lock() == task.space;
  return {id, is_known ? &found->second : nullptr};
}

itimerspec SettingOf(const SignalTimer& timer, int id, Nanoseconds now) {
  itimerspec setting = timer.running ? timer.running->SettingAt(now) : itimerspec();
  // A timer that is still running never shows as stopped.
  setting.it_value.tv_nsec = (setting.it_value.tv_nsec + UnitOf(id) - 1) / UnitOf(id);
  if (setting.it_value.tv_nsec * UnitOf(id) == kSecond)
    setting.it_value = {setting.it_value.tv_sec + 1, 0};
  setting.it_interval.tv_nsec /= UnitOf(id);
  return setting;
}

// Returns the seconds that were left, rounded as Linux does.
int64_t SetAlarm(SignalTimer& timer, uint32_t seconds, Nanoseconds now) {
  const std::optional<VirtualTimer> old = std::exchange(
      timer.running,
      seconds != 0 ? std::optional(VirtualTimer{now + seconds * kSecond}) : std::nullopt);
  return old ? std::max<int64_t>((old->expiry - now + kSecond / 2) / kSecond, 1) : 0;
}

// A setting that the kernel refuses, or that is as good as endless, goes to it as it is.
void WithholdSetting(const RecordSession& session, Task& task, Call& call, int id,
                     const SignalTimer& timer) {
  const bool has_flags = id != kIntervalTimerId;
  const auto setting = task.memory().Load<itimerspec>(call.arguments[has_flags ? 2 : 1]);
  const std::optional<Nanoseconds> value = LengthIn(setting.it_value, UnitOf(id));
  const std::optional<Nanoseconds> period = LengthIn(setting.it_interval, UnitOf(id));
  task.state<NewSetting>() = {};
  if (!value || !period || *value == 0 ||
      std::max(setting.it_value.tv_nsec, setting.it_interval.tv_nsec) * UnitOf(id) >= kSecond)
    return;
  const bool is_absolute = has_flags && (call.arguments[1] & TIMER_ABSTIME) != 0;
  const Nanoseconds start = is_absolute ? session.clock.Read(timer.clock) : 0;
  task.state<NewSetting>() = {VirtualTimer{session.clock.now() + *value - start, *period}};
  ReplaceTimerSetting(task, call, {});
}

void NoteCreation(RecordSession& session, const Task& task, const Call& call) {
  const auto id = task.memory().Load<int>(call.arguments[2]);
  SignalTimer timer{static_cast<clockid_t>(call.arguments[0]), SIGALRM, {id}, {}, task.space};
  if (call.arguments[1] != 0) {
    const auto event = task.memory().Load<sigevent>(call.arguments[1]);
    timer.signal = event.sigev_notify == SIGEV_NONE ? 0 : event.sigev_signo;
    timer.value = event.sigev_value;
    if (event.sigev_notify == SIGEV_THREAD_ID) timer.thread = ThreadId{event._sigev_un._tid};
  }
  auto& timers = session.state<SignalTimers>();
  timers.erase({task.process->id, id});
  // The thread's id may be of another namespace.
  const Task* target = session.Find(timer.thread.value_or(task.id()));
  if (preload::ClockScale::Covers(timer.clock) && target != nullptr &&
      target->process == task.process)
    timers[{task.process->id, id}] = timer;
}

// As in the kernel, a timer has only one signal pending at a time.
void QueueSignal(ThreadId process, int id, SignalTimer& timer, uint64_t ticks) {
  const uint64_t pending = timer.thread ? ReadStatusField(*timer.thread, "SigPnd", 16)
                                        : ReadStatusField(process, "ShdPnd", 16);
  timer.missed += ticks;
  if (timer.running && (pending & kernel::SignalBit(timer.signal)) != 0) return;
  timer.overruns =
      static_cast<int>(std::min<uint64_t>(std::exchange(timer.missed, 0) - 1, INT_MAX));
  siginfo_t info{};
  info.si_signo = timer.signal;
  info.si_code = SI_TIMER;
  info.si_timerid = id;
  info.si_overrun = timer.overruns;
  info.si_value = timer.value;
  if (timer.thread) {
    syscall(SYS_rt_tgsigqueueinfo, Raw(process), Raw(*timer.thread), timer.signal, &info);
  } else {
    syscall(SYS_rt_sigqueueinfo, Raw(process), timer.signal, &info);
  }
}

}  // namespace

void EnterSignalTimerCall(RecordSession& session, Task& task, Call& call) {
  const auto [id, timer] = TimerOf(session, task, call);
  if (timer == nullptr) return;
  if (call.number == SYS_alarm)
    call.emulated_result = SetAlarm(*timer, call.arguments[0], session.clock.now());
  if (call.number == SYS_timer_getoverrun) call.emulated_result = timer->overruns;
  if (call.number == SYS_setitimer || call.number == SYS_timer_settime)
    WithholdSetting(session, task, call, id, *timer);
}

void LeaveSignalTimerCall(RecordSession& session, const Task& task, const Call& call) {
  if (call.number == SYS_timer_create) return NoteCreation(session, task, call);
  const auto [id, timer] = TimerOf(session, task, call);
  if (timer == nullptr || call.number == SYS_alarm || call.number == SYS_timer_getoverrun) return;
  if (call.number == SYS_timer_delete) {
    session.state<SignalTimers>().erase({task.process->id, id});
    return;
  }
  const Address shown(call.arguments[call.number == SYS_timer_settime ? 3
                                     : call.number == SYS_setitimer   ? 2
                                                                      : 1]);
  if (timer->running && !shown.is_null())
    task.memory().Store(shown, SettingOf(*timer, id, session.clock.now()));
  if (call.number != SYS_setitimer && call.number != SYS_timer_settime) return;
  timer->running = task.state<NewSetting>().running;
  timer->missed = 0;
}

std::optional<Nanoseconds> FireSignalTimers(RecordSession& session) {
  auto& timers = session.state<SignalTimers>();
  std::erase_if(timers, [&](const auto& entry) {
    const auto [process, id] = entry.first;
    return session.Find(process) == nullptr ||
           (id != kIntervalTimerId && entry.second.space.expired());
  });
  std::optional<Nanoseconds> next;
  for (auto& [name, timer] : timers) {
    if (!timer.running || timer.signal == 0) continue;
    if (const uint64_t ticks = timer.running->TakeTicks(session.clock.now()); ticks != 0) {
      if (timer.running->period == 0) timer.running.reset();
      QueueSignal(name.first, name.second, timer, ticks);
      session.clock.NoteFiring();
    }
    if (timer.running) next = Earlier(next, timer.running->expiry);
  }
  return next;
}

std::vector<RunningTimer> TakeSignalTimers(RecordSession& session, const Process& process) {
  FireSignalTimers(session);
  std::vector<RunningTimer> taken;
  std::erase_if(session.state<SignalTimers>(), [&](const auto& entry) {
    const auto [owner, id] = entry.first;
    if (owner == process.id && entry.second.running)
      taken.push_back({id != kIntervalTimerId ? std::optional(id) : std::nullopt,
                       SettingOf(entry.second, id, session.clock.now())});
    return owner == process.id;
  });
  return taken;
}

}  // namespace flakerec
