#include "recorder/replay/injection.h"

#include <array>
#include <stdexcept>
#include <string>

#include "recorder/syscalls/names.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

constexpr std::array kResultRegisters = {Register::kR12, Register::kR13, Register::kR14,
                                         Register::kR15};

// In 32-bit mode, the same bytes would make other calls with other arguments.
user_regs_struct StartingState() {
  constexpr uint64_t k64BitCodeSelector = 0x33;
  constexpr uint64_t kStackSelector = 0x2b;
  constexpr uint64_t kPlainFlags = 0x202;
  user_regs_struct state{};
  state.rip = kInjectedCode.start.value();
  state.cs = k64BitCodeSelector;
  state.ss = kStackSelector;
  state.eflags = kPlainFlags;
  state.orig_rax = Tracee::kNoSyscall;  // Or the kernel might restart that call first.
  return state;
}

struct Ending {
  int signal = 0;
  Registers registers;
};

// This is the only code that runs with its syscalls.
Ending RunCode(Tracee& tracee, const Memory& memory, const arch::Assembler& code) {
  memory.Write(kInjectedCode.start, code.code());
  const user_regs_struct saved = tracee.kernel_registers();
  tracee.set_kernel_registers(StartingState());
  Stop stop;
  do {
    tracee.Resume(ResumeMode::kRun);
    stop = tracee.Wait();
  } while (IsOutsideSignal(tracee, stop));
  const Ending ending{stop.signal(), tracee.registers()};
  tracee.set_kernel_registers(saved);
  return ending;
}

}  // namespace

std::vector<int64_t> InjectCalls(Tracee& tracee, const Memory& memory,
                                 std::span<const InjectedCall> calls) {
  arch::Assembler code(kInjectedCode.start);
  for (size_t index = 0; index < calls.size(); ++index) {
    code.LoadConstant(calls[index].number, Register::kRax);
    for (size_t argument = 0; argument < kSyscallArgumentRegisters.size(); ++argument)
      code.LoadConstant(calls[index].arguments[argument], kSyscallArgumentRegisters[argument]);
    const auto result = static_cast<uint8_t>(kResultRegisters.at(index));
    code.Emit({0x0f, 0x05});                                           // syscall
    code.Emit({0x49, 0x89, static_cast<uint8_t>(0xc0 | result % 8)});  // mov %rax, %r12 (or later)
  }
  code.Breakpoint();

  const Ending ending = RunCode(tracee, memory, code);
  if (ending.signal != SIGTRAP || ending.registers.ip() != code.here()) {
    throw std::runtime_error("the replayer's own " + SyscallName(calls.front().number) +
                             " raised " + SignalName(ending.signal) + " in a replayed process");
  }
  std::vector<int64_t> results(calls.size());
  for (size_t index = 0; index < calls.size(); ++index)
    results[index] = static_cast<int64_t>(ending.registers[kResultRegisters[index]]);
  return results;
}

bool StopsAtInjectedCode(Tracee& tracee, const Memory& memory) {
  arch::Assembler code(kInjectedCode.start);
  code.Breakpoint();
  return RunCode(tracee, memory, code).registers.ip() == kInjectedCode.start;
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

// The other keys' bits stay, as the kernel sets some of them for execute-only memory.
uint8_t DefaultKeyAccess::ExchangeDenials(uint8_t denials) {
  constexpr uint32_t kPkruComponent = 9;
  constexpr uint8_t kDefaultKeyBits = 3;
  static const size_t kPkruOffset = (arch::EnabledStateComponents() >> kPkruComponent & 1) != 0
                                        ? arch::Cpuid(0xd, kPkruComponent).ebx
                                        : 0;
  if (kPkruOffset == 0) return 0;
  Bytes area = tracee_.ReadExtendedState();
  const uint8_t former = area.at(kPkruOffset) & kDefaultKeyBits;
  if (former == denials) return former;
  constexpr size_t kInUseOffset = 512;
  area[kInUseOffset + kPkruComponent / 8] |= 1 << kPkruComponent % 8;
  area[kPkruOffset] ^= former ^ denials;
  tracee_.WriteExtendedState(area);
  return former;
}

bool IsOutsideSignal(const Tracee& tracee, const Stop& stop) {
  return stop.kind() != Stop::Kind::kSyscall &&
         (stop.kind() != Stop::Kind::kSignal || !IsFault(tracee.ReadSignalInfo()));
}

}  // namespace flakerec
