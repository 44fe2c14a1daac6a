#include "recorder/record/time/timed_calls.h"

#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "recorder/record/time/file_times.h"
#include "recorder/record/time/outside.h"
#include "recorder/record/time/signal_timers.h"
#include "recorder/record/time/socket_timeouts.h"
#include "recorder/record/time/spin_watch.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/record/time/timer_descriptors.h"

namespace flakerec {
namespace {

// What a call that sets a timer has asked for.
struct TimerSetting {
  std::optional<TestClock::TimerName> name;
  Nanoseconds length = 0;
  Nanoseconds period = 0;
};

// Returns false where the kernel would answer EFAULT.
bool WriteReading(const RecordSession& session, const Task& task, Call& call) {
  const bool names_clock = call.number == SYS_clock_gettime;
  const Address place(call.arguments[names_clock ? 1 : 0]);
  timespec time = ToTimespec(
      session.clock.Read(names_clock ? static_cast<clockid_t>(call.arguments[0]) : CLOCK_REALTIME));
  if (call.number == SYS_gettimeofday) time.tv_nsec /= kMicrosecond;
  if (place.is_null()) return !names_clock;
  const auto bytes =
      BytesOf(time).first(call.number == SYS_time ? sizeof time.tv_sec : sizeof time);
  if (!task.memory().WriteAsOwner(task.id(), place, bytes)) return false;
  call.emulated_writes = {{place, bytes.size()}};
  return true;
}

// The kernel gets the same moment as a length, as its clocks are not the test's.
Nanoseconds MakeRelative(const RecordSession& session, const Task& task, Call& call,
                         itimerspec setting, Nanoseconds moment) {
  // The wall clock is decades from the others, so the nearer one is the timer's.
  const Nanoseconds by_wall = moment - session.clock.Read(CLOCK_REALTIME);
  const Nanoseconds by_uptime = moment - session.clock.now();
  const Nanoseconds length =
      std::max<Nanoseconds>(std::abs(by_wall) < std::abs(by_uptime) ? by_wall : by_uptime, 1);
  setting.it_value = ToTimespec(length);
  ReplaceTimerSetting(task, call, setting);
  return length;
}

// The result is for a timerfd that is left to the kernel.
TimerSetting EnterTimerCall(RecordSession& session, Task& task, Call& call) {
  EnterSignalTimerCall(session, task, call);
  if (call.number != SYS_timerfd_settime || TakeOverTimer(session, task, call)) return {};
  const auto setting = task.memory().Load<itimerspec>(call.arguments[2]);
  const Nanoseconds value = LengthIn(setting.it_value).value_or(0);
  const bool is_absolute = value != 0 && (call.arguments[1] & TIMER_ABSTIME) != 0;
  return {{{task.process->id, static_cast<int>(call.arguments[0])}},
          is_absolute ? MakeRelative(session, task, call, setting, value) : value,
          LengthIn(setting.it_interval).value_or(0)};
}

// Two old calls that tell the time since boot, among other things.
void AdjustUptime(const RecordSession& session, const Task& task, const Call& call,
                  int64_t& result) {
  const Nanoseconds uptime = session.clock.Read(CLOCK_BOOTTIME);
  if (call.number == SYS_sysinfo) {
    task.memory().Store(Address(call.arguments[0]) + offsetof(struct sysinfo, uptime),
                        (uptime + kSecond - 1) / kSecond);
  } else if (call.number == SYS_times) {
    // It counts from any moment.
    result = uptime / (kSecond / sysconf(_SC_CLK_TCK));
  }
}

}  // namespace

std::optional<Nanoseconds> FireTimers(RecordSession& session) {
  return Earlier(FireTimerDescriptors(session), FireSignalTimers(session));
}

void TraceTimedCalls(RecordSession& session) {
  if (!session.clock.is_virtual()) return;
  session.overrides.has_virtual_clock = true;
  session.overrides.endless_time.tv_sec = int64_t{1} << 33;
  session.TraceCalls({SYS_timerfd_settime, SYS_timerfd_gettime, SYS_getitimer, SYS_timer_gettime,
                      SYS_timer_getoverrun, SYS_sysinfo, SYS_times});
  TraceFileChanges(session);
  TraceOutsideContacts(session);
  TraceSocketTimeouts(session);
  TraceCpuTimeReadings(session);
}

void EnterTimedCall(RecordSession& session, Task& task, Call& call) {
  if (!session.clock.is_virtual()) return;
  session.clock.FollowTimers();
  FireTimers(session);
  task.state<TimerSetting>() = EnterTimerCall(session, task, call);
  // Only the kernel knows the time zone.
  if (ReadsClock(call) && !(call.number == SYS_gettimeofday && call.arguments[1] != 0) &&
      WriteReading(session, task, call))
    call.emulated_result =
        call.number == SYS_time ? session.clock.Read(CLOCK_REALTIME) / kSecond : 0;
}

void LeaveTimedCall(RecordSession& session, Task& task, Call& call, int64_t& result) {
  if (!session.clock.is_virtual()) return;
  WriteTimeLeft(session, task, call, result);
  NoteContact(session, task, call, result);
  const TimerSetting timer = std::exchange(task.state<TimerSetting>(), {});
  if (syscalls::IsError(result)) return;
  // The kernel may have had the call after all, and written its own time.
  if (ReadsClock(call) && (!call.emulated_result || call.origin == Call::Origin::kEntryStop))
    WriteReading(session, task, call);
  LeaveTimerDescriptorCall(session, task, call);
  LeaveSignalTimerCall(session, task, call);
  NoteSocketTimeout(session, task, call, result);
  if (timer.name) session.clock.SetTimer(*timer.name, call.started_at, timer.length, timer.period);
  AdjustUptime(session, task, call, result);
  NoteCpuTimeReading(session, call);
  AdjustFileTimes(session, task, call);
}

}  // namespace flakerec
