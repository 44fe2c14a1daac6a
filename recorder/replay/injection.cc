#include "recorder/replay/injection.h"

#include <stdexcept>
#include <string>

#include "recorder/syscalls/names.h"
#include "recorder/x86/extended_state.h"

namespace flakerec {
namespace {

struct Ending {
  int signal = 0;
  Registers registers;
};

// This is the only code that runs with its syscalls.
Ending RunCode(Tracee& tracee, const Memory& memory, const Bytes& code) {
  memory.Write(kInjectedCode.start, code);
  const arch::KernelRegisters saved = tracee.kernel_registers();
  tracee.set_kernel_registers(arch::StartingRegisters(kInjectedCode.start));
  Stop stop;
  do {
    stop = tracee.RunToStop(ResumeMode::kRun);
  } while (IsOutsideSignal(tracee, stop));
  const Ending ending{stop.signal(), tracee.registers()};
  tracee.set_kernel_registers(saved);
  return ending;
}

}  // namespace

std::vector<int64_t> InjectCalls(Tracee& tracee, const Memory& memory,
                                 std::span<const arch::InjectedCall> calls) {
  const Bytes code = arch::InjectedCode(calls);

  const Ending ending = RunCode(tracee, memory, code);
  if (ending.signal != SIGTRAP || ending.registers.ip() != kInjectedCode.start + code.size()) {
    throw std::runtime_error("the replayer's own " + SyscallName(calls.front().number) +
                             " raised " + SignalName(ending.signal) + " in a replayed process");
  }
  std::vector<int64_t> results(calls.size());
  for (size_t index = 0; index < calls.size(); ++index)
    results[index] = arch::InjectedResult(ending.registers, index);
  return results;
}

bool StopsAtInjectedCode(Tracee& tracee, const Memory& memory) {
  return RunCode(tracee, memory, arch::InjectedCode({})).registers.ip() == kInjectedCode.start;
}

DefaultKeyAccess::DefaultKeyAccess(Tracee& tracee)
    : tracee_(tracee), denials_(ExchangeDenials(0)) {}

DefaultKeyAccess::~DefaultKeyAccess() {
  try {
    if (denials_ != 0) ExchangeDenials(denials_);
  } catch (const std::exception&) {
    // The process is gone.
  }
}

uint8_t DefaultKeyAccess::ExchangeDenials(uint8_t denials) {
  if (!arch::HasProtectionKeys()) return 0;
  Bytes area = tracee_.ReadExtendedState();
  const uint8_t former = arch::ExchangeKeyDenials(area, denials);
  if (former != denials) tracee_.WriteExtendedState(area);
  return former;
}

bool IsOutsideSignal(const Tracee& tracee, const Stop& stop) {
  return stop.kind() != Stop::Kind::kSyscall &&
         (stop.kind() != Stop::Kind::kSignal || !IsFault(tracee.ReadSignalInfo()));
}

}  // namespace flakerec
