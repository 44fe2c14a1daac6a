#include "recorder/debug/diversion.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/cpu.h"

namespace flakerec::debug {
namespace {

using Reason = Halt::Reason;

// The program chooses the arguments. Flags that would lock, fill or reserve memory are dropped.
int64_t ChangeMappings(ReplayProcess& process, uint64_t number, syscalls::Arguments arguments) {
  if (number == SYS_mmap && (arguments[3] & MAP_ANONYMOUS) == 0) return -ENODEV;
  if (AddressRange{Address(arguments[0]), arguments[1]}.Overlaps(kBufferRange)) return -EINVAL;
  arguments[2] &= PROT_READ | PROT_WRITE | PROT_EXEC;
  arguments[3] &=
      MAP_SHARED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE;
  return process.Call(number, arguments);
}

}  // namespace

Diversion::Diversion(Cursor& origin, OutputHandler on_output, std::function<bool()> is_interrupted)
    : origin_(origin),
      on_output_(std::move(on_output)),
      is_interrupted_(std::move(is_interrupted)),
      files_(origin.replayer().files().Save()),
      process_(origin.process().Clone(origin.replayer().files())) {
  process_->memory().Store(kSettingsAddress, preload::Settings{});
}

Diversion::~Diversion() {
  try {
    origin_.replayer().files().Restore(files_);
  } catch (const std::exception&) {
    // The replay then diverges, and says so.
  }
}

arch::ThreadContext& Diversion::ContextOf(ThreadId thread) {
  if (!contexts_.contains(thread))
    contexts_[thread] = {origin_.RegistersOf(thread), origin_.ExtendedStateOf(thread)};
  return contexts_[thread];
}

std::optional<ThreadId> Diversion::diverted_thread() {
  for (const auto& [thread, context] : contexts_) {
    const Registers original = origin_.RegistersOf(thread);
    if (context.registers.ip() != original.ip() || context.registers.sp() != original.sp())
      return thread;
  }
  return std::nullopt;
}

Diversion::Outcome Diversion::Run(ThreadId thread, const Traps& traps, bool one_step) {
  constexpr Nanoseconds kPollInterval = 50 * kMillisecond;  // How long Ctrl-C may wait.
  arch::ThreadContext& context = ContextOf(thread);
  Tracee& tracee = process_->tracee();
  tracee.set_registers(context.registers);
  tracee.WriteExtendedState(context.extended_state);
  std::vector<Address> breakpoints;
  for (const auto& [address, code] : traps.breakpoints) breakpoints.push_back(address);
  ArmedTraps armed(*process_, breakpoints, {});

  std::optional<Outcome> outcome;
  while (!outcome) {
    const Stop stop =
        process_
            ->Run(one_step ? ResumeMode::kOneInstruction : ResumeMode::kSkippingSyscalls,
                  Now() + kPollInterval)
            .value();
    outcome = Interpret(stop, thread, traps, armed);
    if (outcome || IsRecordersCode(*process_, tracee.registers().ip())) continue;
    if (is_interrupted_()) outcome = Outcome{{Reason::kInterrupt, thread}};
    if (one_step && stop.kind() != Stop::Kind::kInterrupt)
      outcome = Outcome{{Reason::kArrived, thread}};
  }
  context = {tracee.registers(), tracee.ReadExtendedState()};
  context.registers.set_ip(
      process_->patches().ProgramAddress(context.registers.ip()).value_or(context.registers.ip()));
  return *outcome;
}

std::optional<Diversion::Outcome> Diversion::Interpret(const Stop& stop, ThreadId thread,
                                                       const Traps& traps, ArmedTraps& armed) {
  Tracee& tracee = process_->tracee();
  Registers registers = tracee.registers();
  if (stop.kind() == Stop::Kind::kInterrupt) return std::nullopt;
  if (stop.kind() == Stop::Kind::kSyscall) {
    const uint64_t number = tracee.syscall_number();
    const syscalls::Arguments arguments = arch::SyscallArguments(registers);
    // No other thread will ever wake this one.
    const uint64_t command = arguments[1] & FUTEX_CMD_MASK;
    const bool waits =
        number == SYS_futex && (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET);
    if (waits || number == SYS_exit || number == SYS_exit_group)
      return Outcome{{Reason::kSignal, thread}, SIGSTOP};
    if (number == SYS_tgkill)
      return Outcome{{Reason::kSignal, thread}, static_cast<int>(arguments[2])};
    arch::SetSyscallResult(registers, EmulateCall(thread, number, arguments));
    tracee.set_registers(registers);
    return std::nullopt;
  }
  // GDB's breakpoint for the function's return is on the stack, which cannot be run.
  if (stop.signal() == SIGTRAP ? armed.TakeBreakpointHit()
                               : traps.breakpoints.contains(registers.ip())) {
    return Outcome{{Reason::kBreakpoint, thread}};
  }
  const bool is_step = stop.signal() == SIGTRAP && tracee.ReadSignalInfo().si_code == TRAP_TRACE;
  if (is_step || EmulateInstruction()) return std::nullopt;
  return Outcome{{Reason::kSignal, thread}, stop.signal()};
}

bool Diversion::EmulateInstruction() {
  Registers registers = process_->tracee().registers();
  registers.set_ip(process_->patches().SiteAhead(registers.ip()).value_or(registers.ip()));
  if (const auto next = process_->patches().AfterSpin(registers)) {
    process_->tracee().set_ip(*next);
    return true;
  }
  // A fault of the probed instruction itself is the program's.
  if (const auto copy = process_->patches().AfterProbe(registers.ip())) {
    const bool is_trap = process_->tracee().registers().ip() != *copy;
    process_->tracee().set_ip(*copy);
    return is_trap;
  }
  const auto instruction = arch::Decode(
      ReadProgramMemory(*process_, {registers.ip(), arch::kMaxInstructionSize}), registers.ip());
  if (!instruction || !instruction->trapped) return false;
  arch::Emulate(*instruction, arch::Asker::kProgram, registers);
  process_->tracee().set_registers(registers);
  return true;
}

int64_t Diversion::EmulateCall(ThreadId thread, uint64_t number,
                               const syscalls::Arguments& arguments) {
  switch (number) {
    case SYS_mmap:
    case SYS_munmap:
    case SYS_mprotect:
      return ChangeMappings(*process_, number, arguments);
    case SYS_brk:  // malloc then uses mmap.
    case SYS_futex:
    case SYS_rt_sigprocmask:
      return 0;
    case SYS_getpid:
      return Raw(origin_.Thread(thread).process_id);
    case SYS_gettid:
      return Raw(thread);
    case SYS_write: {
      if (arguments[0] != STDOUT_FILENO && arguments[0] != STDERR_FILENO) return -EBADF;
      const Bytes text =
          process_->memory().Read({Address(arguments[1]), std::min(arguments[2], kMaxEffectBytes)});
      on_output_(static_cast<Stream>(arguments[0]), text);
      return std::ssize(text);
    }
    default:
      return -ENOSYS;
  }
}

}  // namespace flakerec::debug
