#include "recorder/record/time/timeouts.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>

#include "recorder/record/time/socket_timeouts.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

constexpr uint64_t kEpollPwait2 = 441;
constexpr uint64_t kFutexWaitv = 449;
constexpr uint64_t kFutexWait = 455;
constexpr uint64_t kFutexLockPi2 = 13;

// Where a call has its timeout.
struct Timeout {
  enum class Form { kTimespec, kTimeval, kMilliseconds };

  size_t argument = 0;
  Form form = Form::kTimespec;
  std::optional<clockid_t> absolute_by = std::nullopt;
  bool is_sleep = false;                           // It waits for nothing else.
  std::optional<size_t> time_left = std::nullopt;  // The argument that points to where that goes.
};

using Form = Timeout::Form;

std::optional<Timeout> TimeoutOfFutex(uint64_t operation) {
  const clockid_t clock =
      (operation & FUTEX_CLOCK_REALTIME) != 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC;
  switch (static_cast<int>(operation) & FUTEX_CMD_MASK) {
    case FUTEX_WAIT:
      return Timeout{3};
    case FUTEX_LOCK_PI:
      return Timeout{3, Form::kTimespec, CLOCK_REALTIME};
    case FUTEX_WAIT_BITSET:
    case FUTEX_WAIT_REQUEUE_PI:
    case kFutexLockPi2:
      return Timeout{3, Form::kTimespec, clock};
    default:
      return std::nullopt;
  }
}

std::optional<Timeout> TimeoutOf(const Call& call) {
  const syscalls::Arguments& arguments = call.arguments;
  const auto clock = static_cast<clockid_t>(arguments[0]);
  switch (call.number) {
    case SYS_nanosleep:
      return Timeout{0, Form::kTimespec, {}, true, 1};
    case SYS_clock_nanosleep:
      if (!preload::ClockScale::Covers(clock)) return std::nullopt;
      if ((arguments[1] & TIMER_ABSTIME) != 0) return Timeout{2, Form::kTimespec, clock, true};
      return Timeout{2, Form::kTimespec, {}, true, 3};
    case SYS_futex:
      return TimeoutOfFutex(arguments[1]);
    case kFutexWaitv:
      return Timeout{3, Form::kTimespec, static_cast<clockid_t>(arguments[4])};
    case kFutexWait:
      return Timeout{4, Form::kTimespec, static_cast<clockid_t>(arguments[5])};
    case SYS_poll:
      return Timeout{2, Form::kMilliseconds, {}, arguments[1] == 0};
    case SYS_ppoll:
      return Timeout{2, Form::kTimespec, {}, arguments[1] == 0, 2};
    case SYS_select:
      return Timeout{4, Form::kTimeval, {}, arguments[0] == 0, 4};
    case SYS_pselect6:
      return Timeout{4, Form::kTimespec, {}, arguments[0] == 0, 4};
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
      return Timeout{3, Form::kMilliseconds};
    case kEpollPwait2:
    case SYS_semtimedop:
      return Timeout{3};
    case SYS_rt_sigtimedwait:
      return Timeout{2};
    case SYS_mq_timedsend:
    case SYS_mq_timedreceive:
      return Timeout{4, Form::kTimespec, CLOCK_REALTIME};
    default:
      return std::nullopt;
  }
}

// How long the call may wait from now, which is negative for a deadline that has passed.
std::optional<Nanoseconds> LengthOf(const RecordSession& session, const Task& task,
                                    const Call& call, const Timeout& timeout) {
  const uint64_t argument = call.arguments.at(timeout.argument);
  if (timeout.form == Form::kMilliseconds) {
    const auto milliseconds = static_cast<int32_t>(argument);
    return milliseconds > 0 ? std::optional(milliseconds * kMillisecond) : std::nullopt;
  }
  const Nanoseconds value = LengthIn(task.memory().Load<timespec>(argument),
                                     timeout.form == Form::kTimeval ? kMicrosecond : 1)
                                .value_or(0);
  if (value == 0) return std::nullopt;
  return timeout.absolute_by ? value - session.clock.Read(*timeout.absolute_by) : value;
}

// For the commonest waits, which leave nothing else to do once they have been interrupted.
std::optional<int64_t> ResultAtExpiry(const Call& call) {
  if (IsNanosleep(call) || call.number == SYS_poll || call.number == SYS_epoll_wait ||
      (call.number == SYS_epoll_pwait && call.arguments[4] == 0))
    return 0;
  const auto command = static_cast<int>(call.arguments[1]) & FUTEX_CMD_MASK;
  if (call.number == SYS_futex && (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET))
    return -ETIMEDOUT;
  return std::nullopt;
}

uint64_t ZeroFor(const Timeout& timeout) {
  return timeout.form == Form::kMilliseconds
             ? 0
             : preload::kOverridesAddress + offsetof(preload::Overrides, no_time);
}

}  // namespace

std::optional<ChaosThread::Sleep> SleepOf(const RecordSession& session, const Task& task,
                                          const Call& call) {
  if (const auto length = SocketTimeoutOf(session, task, call))
    return ChaosThread::Sleep{session.clock.now() + *length, true};
  const std::optional<Timeout> timeout = TimeoutOf(call);
  const Nanoseconds length = timeout ? LengthOf(session, task, call, *timeout).value_or(0) : 0;
  if (!timeout || length <= 0) return std::nullopt;
  return ChaosThread::Sleep{session.clock.now() + length, !timeout->is_sleep};
}

void WithholdTimeout(const RecordSession& session, const Task& task, Call& call) {
  if (const auto length = SocketTimeoutOf(session, task, call))
    call.deadline = session.clock.now() + *length;
  const std::optional<Timeout> timeout = TimeoutOf(call);
  const auto length = timeout ? LengthOf(session, task, call, *timeout) : std::nullopt;
  if (!timeout || !length) return;
  call.deadline = session.clock.now() + *length;
  call.has_expired = *length <= 0;
  if (timeout->time_left) call.kernel_arguments.at(*timeout->time_left) = 0;
  call.kernel_arguments.at(timeout->argument) =
      call.has_expired    ? ZeroFor(*timeout)
      : IsNanosleep(call) ? preload::kOverridesAddress + offsetof(preload::Overrides, endless_time)
      : timeout->form == Form::kMilliseconds ? ~uint64_t{0}
                                             : 0;
}

int64_t ResultByTestClock(const Task& task, const Call& call, int64_t result) {
  if (!call.deadline) return result;
  const bool is_interrupted = result == -EINTR || kernel::IsRestart(result);
  if (TimeoutOf(call)) {
    // A timer's signal may have been due first, which only the restart would show.
    const bool has_timed_out =
        is_interrupted && call.has_expired && !task.process->actions->HasAsynchronousHandler();
    return has_timed_out ? ResultAtExpiry(call).value_or(result) : result;
  }
  // Another thread may have made the socket non-blocking.
  if (!is_interrupted && (result != -EAGAIN || !WaitsForDescriptor(task.id(), call))) return result;
  return call.has_expired ? -EAGAIN : -EINTR;
}

void ExpireTimeout(const Call& call, Registers& registers) {
  const Timeout timeout = TimeoutOf(call).value();
  arch::SetSyscallArgument(registers, timeout.argument, ZeroFor(timeout));
}

void ReplaceTimerSetting(const Task& task, Call& call, const itimerspec& setting) {
  task.memory().Store(kInjectionData, setting);
  const bool has_flags = call.number != SYS_setitimer;
  if (has_flags) call.kernel_arguments[1] = 0;
  call.kernel_arguments[has_flags ? 2 : 1] = kInjectionData.value();
}

void WriteTimeLeft(const RecordSession& session, const Task& task, Call& call, int64_t result) {
  const std::optional<Timeout> timeout = call.deadline ? TimeoutOf(call) : std::nullopt;
  if (!call.deadline || !timeout || !timeout->time_left || (IsNanosleep(call) && result == 0))
    return;
  timespec left = ToTimespec(std::max<Nanoseconds>(*call.deadline - session.clock.now(), 0));
  if (timeout->form == Form::kTimeval) left.tv_nsec /= kMicrosecond;
  const Address place(call.arguments.at(*timeout->time_left));
  if (task.memory().WriteAsOwner(task.id(), place, BytesOf(left)))
    call.emulated_writes.push_back({place, sizeof left});
}

}  // namespace flakerec
