#include "recorder/record/intercept/dispatch.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <cstddef>
#include <stdexcept>
#include <utility>

#include "recorder/os/seccomp_filter.h"
#include "recorder/os/syscall_dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/schedule/step.h"

namespace flakerec {
namespace {

// These are newer than the oldest headers that we build with.
constexpr int kSetDispatchOfTracee = 0x4210;  // PTRACE_SET_SYSCALL_USER_DISPATCH_CONFIG
constexpr int kDispatchCode = 2;              // SYS_USER_DISPATCH

struct DispatchState {
  bool is_on = false;
};

struct Configuration {
  uint64_t is_on = 0;
  uint64_t selector = 0;
  uint64_t exempt_start = 0;
  uint64_t exempt_size = 0;
};

bool Configure(Task& task, const Configuration& wanted) {
  // Since Linux 6.4. It saves two stops.
  if (syscall(SYS_ptrace, kSetDispatchOfTracee, Raw(task.id()), sizeof wanted, &wanted) == 0)
    return true;
  // The test's own filter might kill it for the call. The selector keeps dispatch off for it.
  return task.process->has_own_filter ||
         Inject(task, SYS_prctl,
                {kSetSyscallDispatch, wanted.is_on, wanted.exempt_start, wanted.exempt_size,
                 wanted.selector}) == 0;
}

}  // namespace

void EnableDispatch(Task& task) {
  constexpr Address kSelector = kSettingsAddress + offsetof(preload::Settings, dispatches);
  if (task.process->has_own_filter || std::exchange(task.state<DispatchState>().is_on, true))
    return;
  if (!Configure(task, {1, kSelector.value(), preload::kCodeAddress, preload::kUntracedSize}))
    throw std::runtime_error("a thread's syscalls cannot be caught");
}

void DisableDispatch(Task& task) {
  if (std::exchange(task.state<DispatchState>().is_on, false)) Configure(task, {});
}

void NoteDispatchCleared(Task& task) { task.state<DispatchState>().is_on = false; }

bool HasDispatch(const Task& task) { return task.state<DispatchState>().is_on; }

bool IsPastDispatchedCall(Task& task) {
  return HasDispatch(task) && task.space->buffer.settings().dispatches &&
         static_cast<int32_t>(task.tracee.syscall_number()) >= 0 &&
         !kBufferCodeRange.Contains(task.tracee.registers().ip());
}

bool IsOwnCallTrap(const siginfo_t& info) {
  return info.si_signo == SIGSYS &&
         (info.si_code == kDispatchCode || (IsFault(info) && info.si_errno == kSeccompTrapCookie));
}

bool IsCaughtCall(Task& task, const siginfo_t& info) {
  return info.si_signo == SIGSYS && !task.IsUnmoved() &&
         (IsOwnCallTrap(info) || IsPastDispatchedCall(task));
}

}  // namespace flakerec
