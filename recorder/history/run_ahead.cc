#include "recorder/history/run_ahead.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cerrno>

#include "recorder/replay/event_runner.h"
#include "recorder/tracee/glibc_locks.h"
#include "recorder/x86/abi.h"

namespace flakerec::history {
namespace {

std::optional<int64_t> ForeseeFutex(HistoryBuilder& builder, const Memory& memory,
                                    const syscalls::Arguments& arguments, ThreadId absent) {
  const Address word(arguments[0]);
  const auto command = arguments[1] & FUTEX_CMD_MASK;
  if (command != FUTEX_WAIT && command != FUTEX_WAIT_BITSET) return 0;
  const auto mutex = memory.Load<glibc::Mutex>(word);
  if (mutex.lock != static_cast<uint32_t>(arguments[2])) return -EAGAIN;
  if (mutex.owner != absent || !memory.TryWrite(word, BytesOf(glibc::Mutex{}))) return std::nullopt;
  builder.Add(absent, Step::Kind::kUnlock, word);
  return 0;
}

std::optional<int64_t> Foresee(Tracer& tracer, uint64_t number,
                               const syscalls::Arguments& arguments) {
  switch (number) {
    case SYS_nanosleep:
    case SYS_clock_nanosleep:
    case SYS_sched_yield:
    case SYS_rseq:
    case SYS_set_robust_list:
    case SYS_rt_sigprocmask:
    case SYS_madvise:
    case SYS_munmap:
    case SYS_mprotect:
    case SYS_close:
    case SYS_clock_gettime:
    case SYS_gettimeofday:
    case SYS_prctl:
      return 0;
    case SYS_write:
    case SYS_sendto:
      return arguments[2];
    case SYS_mmap: {  // For a new thread's arena.
      const bool is_plain = arguments[0] == 0 && (arguments[3] & MAP_ANONYMOUS) != 0;
      const auto spare = is_plain ? tracer.MapSpare(arguments[1]) : std::nullopt;
      return spare ? std::optional<int64_t>(spare->value()) : std::nullopt;
    }
    default:
      return std::nullopt;
  }
}

}  // namespace

std::optional<Registers> RunAhead(Tracer& tracer, HistoryBuilder& builder, ReplayProcess& process,
                                  ThreadId thread, Registers registers,
                                  const RunAheadLimits& limits) {
  LoadRecords(process, {});
  builder.BeginRun(thread, registers, {}, {});
  for (int calls = 0; calls < limits.most_calls; ++calls) {
    process.AllowRunning(0);
    process.tracee().set_registers(registers);
    if (tracer.Run(nullptr, {.runs_until = limits.until, .most_logs = limits.most_logs}) !=
        Tracer::Outcome::kLeft)
      return std::nullopt;
    registers = process.tracee().registers();
    const Address stopped_at = registers.ip();
    registers.set_ip(process.patches().SiteAhead(stopped_at).value_or(stopped_at));
    if (const auto copy = process.patches().AfterProbe(registers.ip())) {
      if (stopped_at == *copy) return std::nullopt;
      registers.set_ip(*copy);
      --calls;
      continue;
    }
    if (const auto next = process.patches().AfterSpin(registers)) {
      registers.set_ip(*next);
      continue;
    }
    // A timestamp is then whatever the registers hold.
    const effect::PatchCode* patch = process.patches().Covering(registers.ip());
    if (const auto trapped =
            patch != nullptr ? arch::Decode(patch->original, patch->address) : std::nullopt;
        trapped && trapped->trapped && patch->address == registers.ip()) {
      registers.set_ip(trapped->end());
      continue;
    }
    if (process.memory().Load<std::remove_const_t<decltype(arch::kSyscallInstruction)>>(
            process.tracee().registers().ip()) != arch::kSyscallInstruction)
      return std::nullopt;
    const uint64_t number = arch::SyscallNumber(registers);
    const auto arguments = arch::SyscallArguments(registers);
    const auto result = number == SYS_futex
                            ? ForeseeFutex(builder, process.memory(), arguments, limits.absent)
                            : Foresee(tracer, number, arguments);
    if (!result) return number == SYS_futex ? std::optional(registers) : std::nullopt;
    registers = arch::RegistersAfterSyscall(registers, *result);
  }
  return std::nullopt;
}

}  // namespace flakerec::history
