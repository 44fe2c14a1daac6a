#include "recorder/record/intercept/clock_traps.h"

#include <csignal>

#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/x86/instruction_traps.h"

namespace flakerec {

void UpdateTimestampTrap(Task& task) {
  if (IsTimestampTrapUpToDate(task)) return;
  task.traps_timestamps = !task.traps_timestamps;
  const auto [number, arguments] = arch::CallToTrapTimestamps(task.traps_timestamps);
  Inject(task, number, arguments);
}

bool IsTimestampTrapUpToDate(const Task& task) {
  // The test's own filter might kill it for the call.
  return task.process->has_own_filter ||
         task.traps_timestamps == (task.traps_instructions && task.space->has_unscanned_code);
}

bool MayReadClocksInBuffer(const Task& task) {
  return !task.traps_timestamps && !task.space->has_unscanned_code && !task.space->has_vdso_failed;
}

std::optional<Next> LeaveVdso(Task& task, const Stop& stop) {
  const Registers registers = task.tracee.registers();
  if (!kBufferDataRange.Contains(registers.sp()) || kBufferCodeRange.Contains(registers.ip()))
    return std::nullopt;
  // It makes a syscall where the kernel's clock is not one that it can read, and it may be
  // unmapped.
  bool has_failed = stop.kind() == Stop::Kind::kSeccomp;
  if (stop.kind() == Stop::Kind::kSignal) {
    const siginfo_t info = task.tracee.ReadSignalInfo();
    has_failed = IsFault(info) || IsCaughtCall(task, info);
    if (has_failed) HideOwnTrap(task, info.si_signo);
  } else if (!has_failed && (IsPastDispatchedCall(task) || task.tracee.HasPendingFault())) {
    return std::nullopt;
  }
  task.tracee.set_registers(
      arch::RegistersAtBufferEntry(task.memory().Load<preload::SavedState>(kSavedStateAddress),
                                   registers, Address(BufferLandmarks().entry)));
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  if (!has_failed) return std::nullopt;
  task.space->has_vdso_failed = true;
  task.space->buffer.Change(task.memory(), &preload::Settings::reads_clocks, false);
  return Action::kKeepRunning;
}

}  // namespace flakerec
