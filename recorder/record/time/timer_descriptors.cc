#include "recorder/record/time/timer_descriptors.h"

#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>

#include <map>
#include <utility>

#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/record/time/virtual_timer.h"

namespace flakerec {
namespace {

constexpr uint32_t kSetTicks = _IOW('T', 0, uint64_t);  // TFD_IOC_SET_TICKS
constexpr int64_t kNeverSeconds = (int64_t{1} << 32) + 1;

using Serial = int64_t;

struct TimerDescriptor : VirtualTimer {
  ThreadId thread{};  // Where it has last been seen.
  int descriptor = 0;
  // As in the kernel, a periodic timer rests until it is read, and the read counts what it missed.
  bool is_unread = false;
};

struct TimerDescriptors {
  std::map<Serial, TimerDescriptor> running;
  Serial latest = 0;
  std::optional<bool> can_fire;  // Once that has been tried.
};

// From the entry of a timerfd_settime until its exit.
struct ReplacedTimer {
  std::optional<Serial> serial;
};

std::optional<Serial> SerialIn(const timespec& interval) {
  return interval.tv_sec == kNeverSeconds ? std::optional(interval.tv_nsec) : std::nullopt;
}

std::optional<Serial> SerialOf(ThreadId thread, int descriptor) {
  const std::optional<TimerState> state = ReadTimerState(thread, descriptor);
  return state ? SerialIn(state->interval) : std::nullopt;
}

// The test may have moved the descriptor, or left it to a child.
bool Locate(const RecordSession& session, Serial serial, TimerDescriptor& timer) {
  if (SerialOf(timer.thread, timer.descriptor) == serial) return true;
  std::vector<ThreadId> threads;
  for (const auto& [id, task] : session.tasks) threads.push_back(id);
  for (const auto& [id, start_time] : session.detached) threads.push_back(id);
  for (const ThreadId thread : threads) {
    for (const std::string& name : ListFolder(ProcPath(thread, "fd"))) {
      timer.thread = thread;
      timer.descriptor = std::stoi(name);
      if (SerialOf(timer.thread, timer.descriptor) == serial) return true;
    }
  }
  return false;
}

// The copy is not kept, as it would keep the timer in an epoll set after the test has closed it.
bool GiveTicks(Serial serial, const TimerDescriptor& timer, uint64_t ticks) {
  const Descriptor copy = CopyDescriptorOf(timer.thread, timer.descriptor);
  itimerspec setting{};
  return timerfd_gettime(copy.get(), &setting) == 0 && SerialIn(setting.it_interval) == serial &&
         ioctl(copy.get(), kSetTicks, &ticks) == 0;
}

// Returns whether it now waits to be read.
bool Fire(RecordSession& session, Serial serial, TimerDescriptor& timer) {
  if (GiveTicks(serial, timer, timer.TakeTicks(session.clock.now()))) {
    session.clock.NoteFiring();
    return true;
  }
  if (SerialOf(timer.thread, timer.descriptor) == serial)
    session.journal.Warn("a timerfd could not be made to expire; hunt this test with --real-time");
  return false;
}

bool CanFire(RecordSession& session, const Task& task, int descriptor) {
  std::optional<bool>& can_fire = session.state<TimerDescriptors>().can_fire;
  if (!can_fire) {
    const Descriptor timer(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC));
    const uint64_t ticks = 1;
    can_fire = ioctl(timer.get(), kSetTicks, &ticks) == 0 &&
               CopyDescriptorOf(task.id(), descriptor).valid();
  }
  return *can_fire;
}

// Puts the test's setting in place of ours, in what the kernel has written there.
void ShowSetting(RecordSession& session, const Task& task, Address place) {
  const auto serial = SerialIn(task.memory().Load<itimerspec>(place).it_interval);
  if (!serial) return;
  const auto& running = session.state<TimerDescriptors>().running;
  const auto found = running.find(*serial);
  task.memory().Store(
      place, found != running.end() ? found->second.SettingAt(session.clock.now()) : itimerspec());
}

void NoteTimerRead(RecordSession& session, const Task& task, const Call& call) {
  auto& running = session.state<TimerDescriptors>().running;
  if (std::ranges::none_of(running, [](const auto& each) { return each.second.is_unread; })) return;
  const auto found =
      running.find(SerialOf(task.id(), static_cast<int>(call.arguments[0])).value_or(0));
  if (found == running.end()) return;
  found->second.is_unread = false;
  if (call.number != SYS_read) return;
  const Address place(call.arguments[1]);
  task.memory().Store(
      place, task.memory().Load<uint64_t>(place) + found->second.TakeTicks(session.clock.now()));
}

}  // namespace

bool TakeOverTimer(RecordSession& session, Task& task, Call& call) {
  const auto descriptor = static_cast<int>(call.arguments[0]);
  const auto flags = static_cast<uint32_t>(call.arguments[1]);
  const auto setting = task.memory().Load<itimerspec>(call.arguments[2]);
  const std::optional<Nanoseconds> value = LengthIn(setting.it_value);
  const std::optional<Nanoseconds> period = LengthIn(setting.it_interval);
  const std::optional<TimerState> state = ReadTimerState(task.id(), descriptor);
  task.state<ReplacedTimer>().serial = state ? SerialIn(state->interval) : std::nullopt;
  if (value.value_or(0) == 0 || !period || !state || !preload::ClockScale::Covers(state->clock) ||
      (flags & ~(TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET)) != 0 ||
      !CanFire(session, task, descriptor)) {
    return false;
  }
  const Nanoseconds start = (flags & TFD_TIMER_ABSTIME) != 0 ? session.clock.Read(state->clock) : 0;
  auto& timers = session.state<TimerDescriptors>();
  timers.latest = timers.latest % (kSecond - 1) + 1;
  // If the call fails, no descriptor has that number, and the timer is dropped at its expiry.
  timers.running[timers.latest] = {
      {session.clock.now() + *value - start, *period}, task.id(), descriptor};
  ReplaceTimerSetting(task, call, {{kNeverSeconds, timers.latest}, {kNeverSeconds, 0}});
  if (*period != 0) session.TraceCalls({SYS_read, SYS_readv});
  return true;
}

void LeaveTimerDescriptorCall(RecordSession& session, const Task& task, const Call& call) {
  if (call.number == SYS_read || call.number == SYS_readv) NoteTimerRead(session, task, call);
  if (call.number == SYS_timerfd_gettime) ShowSetting(session, task, Address(call.arguments[1]));
  if (call.number != SYS_timerfd_settime) return;
  if (call.arguments[3] != 0) ShowSetting(session, task, Address(call.arguments[3]));
  if (const auto replaced = task.state<ReplacedTimer>().serial)
    session.state<TimerDescriptors>().running.erase(*replaced);
}

std::optional<Nanoseconds> FireTimerDescriptors(RecordSession& session) {
  std::optional<Nanoseconds> next;
  auto& running = session.state<TimerDescriptors>().running;
  // A timer that is being set has no descriptor yet.
  const auto is_being_set = [&] {
    return std::ranges::any_of(
        session.tasks, [](const auto& entry) { return entry.second->IsIn(SYS_timerfd_settime); });
  };
  for (auto entry = running.begin(); entry != running.end();) {
    auto& [serial, timer] = *entry;
    bool is_over = false;
    if (!timer.is_unread && timer.expiry <= session.clock.now()) {
      const bool is_open = Locate(session, serial, timer);
      timer.is_unread = is_open && Fire(session, serial, timer);
      is_over = is_open ? timer.period == 0 : !is_being_set();
    }
    if (!is_over && !timer.is_unread && timer.expiry > session.clock.now())
      next = Earlier(next, timer.expiry);
    entry = is_over ? running.erase(entry) : std::next(entry);
  }
  return next;
}

}  // namespace flakerec
