#include "recorder/record/model/call.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/socket.h>

#include "preload/overrides.h"
#include "recorder/os/proc.h"
#include "recorder/x86/kernel_abi.h"

namespace flakerec {

kernel::CloneArguments ReadCloneArguments(const Memory& memory, const Call& call) {
  kernel::CloneArguments clone{};
  if (call.number == SYS_clone3) return memory.Load<kernel::CloneArguments>(call.arguments[0]);
  if (call.number == SYS_vfork) clone.flags = CLONE_VM | CLONE_VFORK;
  if (call.number == SYS_clone) {
    clone.flags = static_cast<uint32_t>(call.arguments[0]);
    clone.pidfd = clone.parent_tid = call.arguments[2];
    clone.child_tid = call.arguments[arch::kCloneChildTidArgument];
  }
  return clone;
}

uint64_t MessageFlags(const Call& call) {
  const syscalls::Arg argument = call.behavior->modifier.argument;
  return argument == syscalls::Arg::kNone ? 0 : Value(call.arguments, argument);
}

bool WaitsForDescriptor(ThreadId thread, const Call& call) {
  const auto state = ReadDescriptorState(thread, static_cast<int>(call.arguments[0]));
  return state && (state->flags & O_NONBLOCK) == 0 && (MessageFlags(call) & MSG_DONTWAIT) == 0;
}

bool AwaitsEvents(const Call& call) {
  switch (call.number) {
    case SYS_read:
    case SYS_accept:
    case SYS_accept4:
    case SYS_poll:
    case SYS_ppoll:
    case SYS_select:
    case SYS_pselect6:
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
    case SYS_epoll_pwait2:
    case SYS_pause:
    case SYS_rt_sigsuspend:
    case SYS_rt_sigtimedwait:
      return true;
    default:
      return false;
  }
}

bool ReadsClock(const Call& call) {
  return call.number == SYS_time || call.number == SYS_gettimeofday ||
         (call.number == SYS_clock_gettime &&
          preload::ClockScale::Covers(static_cast<clockid_t>(call.arguments[0])));
}

std::optional<Address> FutexWokenBy(const Call& call) {
  const uint64_t command = call.arguments[1] & FUTEX_CMD_MASK;
  if (call.number != SYS_futex || (command != FUTEX_WAKE && command != FUTEX_WAKE_BITSET))
    return std::nullopt;
  return Address(call.arguments[0]);
}

std::optional<Address> FutexWaitedOn(const Call& call) {
  const uint64_t command = call.arguments[1] & FUTEX_CMD_MASK;
  const bool waits =
      command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET || command == FUTEX_LOCK_PI;
  return call.number == SYS_futex && waits ? std::optional(Address(call.arguments[0]))
                                           : std::nullopt;
}

}  // namespace flakerec
