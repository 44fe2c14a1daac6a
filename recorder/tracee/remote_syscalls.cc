#include "recorder/tracee/remote_syscalls.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <stdexcept>

#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using kernel::SignalBit;

// The kernel would reset the handler of one of these if it were blocked when it is raised.
constexpr uint64_t kFaults = SignalBit(SIGSEGV) | SignalBit(SIGBUS) | SignalBit(SIGILL) |
                             SignalBit(SIGFPE) | SignalBit(SIGTRAP) | SignalBit(SIGSYS);

void RequireNoFault(const Stop& stop) {
  if (stop.kind() != Stop::Kind::kSignal) return;
  throw std::runtime_error("a syscall made for the recorder raised " + SignalName(stop.signal()));
}

}  // namespace

RemoteSyscalls::RemoteSyscalls(Tracee& tracee)
    : tracee_(tracee), final_mask_(tracee.ReadSignalMask()), mask_(~kFaults) {
  tracee_.WriteSignalMask(mask_);
}

RemoteSyscalls::~RemoteSyscalls() {
  try {
    tracee_.WriteSignalMask(final_mask_);
  } catch (const std::exception&) {
    // A dead thread needs no mask.
  }
}

Stop RemoteSyscalls::Run(ResumeMode mode) {
  int signal = 0;
  while (true) {
    const Stop stop = tracee_.RunToStop(mode, signal);
    signal = 0;
    if (stop.kind() == Stop::Kind::kGroupStop) {
      tracee_.set_owes_group_stop(true);
    } else if (stop.kind() == Stop::Kind::kSignal && !IsFault(tracee_.ReadSignalInfo())) {
      // The kernel queues a blocked signal again. SIGSTOP cannot be blocked, and takes effect.
      signal = stop.signal();
      mask_ |= SignalBit(signal);
      tracee_.WriteSignalMask(mask_);
    } else if (stop.kind() != Stop::Kind::kInterrupt) {
      return stop;
    }
  }
}

void RemoteSyscalls::EnterSyscall(Address instruction, uint64_t number, Registers registers) {
  registers.set_ip(instruction);
  arch::SetSyscallNumber(registers, number);
  tracee_.set_registers(registers);
  tracee_.set_syscall_number(Tracee::kNoSyscall);
  // A dropped syscall reports its exit first.
  do {
    RequireNoFault(Run(ResumeMode::kUntilSyscall));
  } while (tracee_.registers().ip() == instruction);
}

int64_t RemoteSyscalls::Call(Address instruction, uint64_t number,
                             const syscalls::Arguments& arguments) {
  const Registers saved = tracee_.registers();
  Registers registers = saved;
  arch::SetSyscallArguments(registers, arguments);
  EnterSyscall(instruction, number, registers);
  Stop stop;
  do {
    stop = Run(ResumeMode::kUntilSyscall);
    RequireNoFault(stop);
  } while (stop.kind() != Stop::Kind::kSyscall);
  const int64_t result = arch::SyscallResult(tracee_.registers());
  tracee_.set_registers(saved);
  tracee_.set_syscall_number(Tracee::kNoSyscall);
  return result;
}

void RemoteSyscalls::ReachSignalStop() {
  if (tracee_.at_signal_stop()) return;
  // With a syscall number, the kernel might restart that call on the way.
  const uint64_t number = tracee_.syscall_number();
  tracee_.set_syscall_number(Tracee::kNoSyscall);
  tracee_.WriteSignalMask(~SignalBit(SIGTRAP));
  syscall(SYS_tkill, Raw(tracee_.id()), SIGTRAP);
  int signal = 0;
  while (true) {
    const Stop stop = tracee_.RunToStop(ResumeMode::kRun, signal);
    signal = stop.kind() == Stop::Kind::kSignal ? stop.signal() : 0;
    if (signal == SIGTRAP) break;
    if (stop.kind() == Stop::Kind::kGroupStop) tracee_.set_owes_group_stop(true);
  }
  tracee_.set_syscall_number(number);
}

}  // namespace flakerec
